import type { Layout, VariableSet } from './layout.js';
import { copyScaled } from './runs.js';

/** Replaces each value of a set by the mean of itself and its 6 or 26 neighbours. Ghosts must then be refilled. */
export type Stencil = (block: Float64Array, variableSet: VariableSet) => void;

export function makeStencil(points: 7 | 27, layout: Layout): Stencil {
  return points === 7 ? sevenPoints(layout) : twentySevenPoints(layout);
}

/**
 * Works in place, row by row. `old` is one plane of values from before the update: the rows that are done come from
 * the present plane, and the others from the plane below.
 */
function sevenPoints({ cells, strides, variableSets }: Layout): Stencil {
  const old = new Float64Array(strides[2] * variableSets[0].count);
  return (block, { base, count: dx }) => {
    const [dy, dz] = [strides[1] * dx, strides[2] * dx];
    old.set(block.subarray(base, base + dz));
    for (let z = 1; z <= cells[2]; z++) {
      const plane = base + z * dz;
      copyScaled(block, plane + dx, old, dx, cells[0] * dx, 1);
      for (let y = 1; y <= cells[1]; y++) sevenPointRow(block, plane, old, y * dy + dx, cells[0], dx, dy, dz);
    }
  };
}

/**
 * Goes along a row for each variable, two cells at a time, and keeps the row's values in registers. `| 0` spares the
 * compiler a check for overflow at every index.
 */
function sevenPointRow(
  block: Float64Array,
  plane: number,
  old: Float64Array,
  row: number,
  width: number,
  dx: number,
  dy: number,
  dz: number,
): void {
  const end = row + width * dx;
  for (let start = row; start < row + dx; start++) {
    let left = block[plane + start - dx];
    let first = block[plane + start];
    for (let i = start; i < end; i = (i + dx + dx) | 0) {
      const j = (i + dx) | 0;
      const a = (plane + i) | 0;
      const b = (plane + j) | 0;
      const second = block[b];
      const right = block[(b + dx) | 0];
      block[a] = (first + left + second + old[(i - dy) | 0] + block[(a + dy) | 0] + old[i] + block[(a + dz) | 0]) / 7;
      block[b] = (second + first + right + old[(j - dy) | 0] + block[(b + dy) | 0] + old[j] + block[(b + dz) | 0]) / 7;
      old[i] = first;
      old[j] = second;
      left = second;
      first = right;
    }
  }
}

/** A sum over a cube is three sums of three, one along each axis. */
function twentySevenPoints({ strides, interior, volume, variableSets }: Layout): Stencil {
  const rows = new Float64Array(volume * variableSets[0].count);
  const planes = new Float64Array(rows.length);
  return (block, { base, count: dx }) => {
    const [dy, dz, length] = [strides[1] * dx, strides[2] * dx, volume * dx];
    for (let at = dx; at < length - dx; at++)
      rows[at] = block[base + at - dx] + block[base + at] + block[base + at + dx];
    for (let at = dy; at < length - dy; at++) planes[at] = rows[at - dy] + rows[at] + rows[at + dy];
    for (let i = 0; i < interior.length; i++) {
      for (let at = interior[i] * dx, end = at + dx; at < end; at++) {
        block[base + at] = (planes[at - dz] + planes[at] + planes[at + dz]) / 27;
      }
    }
  };
}
