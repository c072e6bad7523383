// Seeded inputs that both PowerSGD and PyTorch's hook are run on. scripts/compare-powersgd.mjs uses them too.
import { DistributedOptimizer, seededRandom } from 'sealring';

const small = { kernel: [23, 3, 3, 3], bias: [5], tooSmall: [4, 6], dense: [26, 24] };
export const SMALL_CASES = [1, 4, 5].map((rank) => ({ rank, shapes: small, plainSteps: 2, steps: 6 }));

const noise = (length, ...keys) => {
  const random = seededRandom(...keys);
  return Array.from({ length }, () => Math.fround(random() - 0.5));
};
const sizeOf = (shape) => shape.reduce((product, side) => product * side, 1);

/** One rank's gradients in every step, and the first Q of every parameter, one vector after another. */
export function inputsOf({ rank, shapes, steps }, worldRank) {
  const each = (make) => Object.fromEntries(Object.entries(shapes).map(([name, shape], i) => [name, make(shape, i)]));
  return {
    gradients: Array.from({ length: steps }, (_, step) => each((shape, i) => noise(sizeOf(shape), worldRank, step, i))),
    firstQ: each((shape, i) => noise(rank * sizeOf(shape.slice(1)), i)),
  };
}

/** The reduced gradients of every step, each joined in the order of the shapes. */
export async function runPowerSgd(world, testCase) {
  const { rank, shapes, plainSteps } = testCase;
  const { gradients, firstQ } = inputsOf(testCase, world.rank);
  const arrays = (lists) => new Map(Object.entries(lists).map(([name, list]) => [name, Float32Array.from(list)]));
  const outputs = [];
  const step = (reduced) => outputs.push([...reduced.values()].flatMap((array) => [...array]));
  const options = { compression: 'powersgd', compressionRank: rank, plainSteps, shapes };
  const optimizer = new DistributedOptimizer(world, { parameters: arrays(gradients[0]), step }, options);
  for (const name of Object.keys(shapes)) optimizer.slowLinkState.shared.get(`factor.${name}`)?.set(firstQ[name]);
  for (const each of gradients) await optimizer.step(arrays(each));
  return outputs;
}
