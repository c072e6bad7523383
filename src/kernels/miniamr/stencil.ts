import type { Layout } from './layout.js';

/** Replaces each cell of one variable by the mean of itself and its 6 or 26 neighbours. Ghosts must then be refilled. */
export type Stencil = (block: Float64Array, variable: number) => void;

export function makeStencil(points: 7 | 27, layout: Layout): Stencil {
  const { interior, volume } = layout;
  const [, dy, dz] = layout.strides;
  const work = new Float64Array(volume);

  if (points === 7) {
    return (block, variable) => {
      const base = variable * volume;
      for (let i = 0; i < interior.length; i++) {
        const at = base + interior[i];
        work[interior[i]] =
          (block[at] +
            block[at - 1] +
            block[at + 1] +
            block[at - dy] +
            block[at + dy] +
            block[at - dz] +
            block[at + dz]) /
          7;
      }
      block.set(work, base);
    };
  }

  // A sum over a cube is three sums of three, one along each axis.
  const rows = new Float64Array(volume);
  return (block, variable) => {
    const base = variable * volume;
    for (let at = 1; at < volume - 1; at++) rows[at] = block[base + at - 1] + block[base + at] + block[base + at + 1];
    for (let at = dy; at < volume - dy; at++) work[at] = rows[at - dy] + rows[at] + rows[at + dy];
    for (let i = 0; i < interior.length; i++) {
      const at = interior[i];
      block[base + at] = (work[at - dz] + work[at] + work[at + dz]) / 27;
    }
  };
}
