/** A seeded stream of numbers in [0, 1), the same on every machine. Each list of integer keys has its own. */
export function seededRandom(...keys: number[]): () => number {
  let state = 0;
  for (const key of keys) state = mix(mix(state + GOLDEN_RATIO + (key >>> 0)) + Math.floor(key / 2 ** 32));
  let counter = 0;
  return () => {
    counter = (counter + GOLDEN_RATIO) | 0;
    return (mix(mix(counter) ^ state) >>> 0) / 2 ** 32;
  };
}

const GOLDEN_RATIO = 0x9e3779b9;

/** A 32-bit bijection in which every input bit affects every output bit. */
function mix(value: number): number {
  let x = value | 0;
  x = Math.imul(x ^ (x >>> 16), 0x85ebca6b);
  x = Math.imul(x ^ (x >>> 13), 0xc2b2ae35);
  return x ^ (x >>> 16);
}

/** 0 to `count - 1` in a random order. */
export function permutation(count: number, random: () => number): Uint32Array {
  const order = new Uint32Array(count);
  for (let i = 0; i < count; i++) {
    const j = Math.floor(random() * (i + 1));
    order[i] = order[j];
    order[j] = i;
  }
  return order;
}
