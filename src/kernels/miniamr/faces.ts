import type { Layout, VariableSet } from './layout.js';
import { copyScaled } from './runs.js';

/** What lies across a face of the block whose ghost cells are filled. */
export type Neighbour = 'wall' | 'same' | 'coarser' | 'finer';

/** Ghost cell `targets[i]` gets `scale` times the sum of `terms` cells, listed in `sources` from `i * terms` on. */
export interface FaceMap {
  readonly targets: Int32Array;
  readonly sources: Int32Array;
  readonly terms: number;
  readonly scale: number;
}

/**
 * The index tables that fill ghost cells, made once for each kind of face.
 *
 * A fine ghost gets a quarter of the coarse cell, and a coarse ghost the sum of four fine cells. What one side loses
 * under the 7-point stencil, the other then gains.
 */
export class FaceMaps {
  private readonly layout: Layout;
  private readonly withEdges: boolean;
  private readonly made = new Map<string, FaceMap>();

  /** With edges, a face takes in the ghosts of earlier axes, so filling x, y and z in turn fills the corners too. */
  constructor(layout: Layout, withEdges: boolean) {
    this.layout = layout;
    this.withEdges = withEdges;
  }

  /** `octant` is that of the finer of the two blocks, if they differ. */
  get(neighbour: Neighbour, axis: number, side: number, octant = 0): FaceMap {
    const key = `${neighbour}${axis}${side}${octant}`;
    const map = this.made.get(key) ?? this.make(neighbour, axis, side, octant);
    this.made.set(key, map);
    return map;
  }

  private make(neighbour: Neighbour, axis: number, side: number, octant: number): FaceMap {
    const { cells, strides } = this.layout;
    const ghostPlane = (side ? cells[axis] + 1 : 0) * strides[axis];
    const readsHighPlane = neighbour === 'wall' ? side === 1 : side === 0;
    const sourcePlane = (readsHighPlane ? cells[axis] : 1) * strides[axis];
    const [u, v] = [0, 1, 2].filter((other) => other !== axis);
    const targets: number[] = [];
    const sources: number[] = [];
    for (const [targetV, sourcesV] of this.line(neighbour, v, v < axis, octant)) {
      for (const [targetU, sourcesU] of this.line(neighbour, u, u < axis, octant)) {
        targets.push(ghostPlane + targetU * strides[u] + targetV * strides[v]);
        for (const j of sourcesV) for (const i of sourcesU) sources.push(sourcePlane + i * strides[u] + j * strides[v]);
      }
    }
    return {
      targets: Int32Array.from(targets),
      sources: Int32Array.from(sources),
      terms: neighbour === 'finer' ? 4 : 1,
      scale: neighbour === 'coarser' ? 0.25 : 1,
    };
  }

  /** Along one axis of the face: each target index, with the source indices that feed it. */
  private line(neighbour: Neighbour, axis: number, filledEarlier: boolean, octant: number): [number, number[]][] {
    const cells = this.layout.cells[axis];
    const margin = this.withEdges && filledEarlier ? 1 : 0;
    const line: [number, number[]][] = [];
    if (neighbour === 'finer') {
      const half = (octant >> axis) & 1;
      const clamp = (index: number): number => Math.min(Math.max(index, 0), cells + 1);
      for (let i = half ? 1 : 1 - margin; i <= cells / 2 + (half ? margin : 0); i++) {
        line.push([i + (half * cells) / 2, [clamp(2 * i - 1), clamp(2 * i)]]);
      }
    } else {
      for (let i = 1 - margin; i <= cells + margin; i++) {
        line.push([i, [neighbour === 'coarser' ? this.layout.coarseIndex(i, axis, octant) : i]]);
      }
    }
    return line;
  }
}

/**
 * Works out a face's ghost values for a set of variables, from the block `source`. The i-th ghost goes to cell
 * `places[i]` of `target`, where cells count from the element `to`.
 */
export function fillFace(
  { sources, terms, scale }: FaceMap,
  { base, count }: VariableSet,
  source: Float64Array,
  target: Float64Array,
  to: number,
  places: Int32Array,
): void {
  if (terms === 1) {
    for (let i = 0; i < sources.length; i++) {
      copyScaled(source, base + sources[i] * count, target, to + places[i] * count, count, scale);
    }
    return;
  }
  for (let i = 0; 4 * i < sources.length; i++) {
    const ghost = to + places[i] * count;
    const a = base + sources[4 * i] * count;
    const b = base + sources[4 * i + 1] * count;
    const c = base + sources[4 * i + 2] * count;
    const d = base + sources[4 * i + 3] * count;
    for (let k = 0; k < count; k++) target[ghost + k] = source[a + k] + source[b + k] + source[c + k] + source[d + k];
  }
}
