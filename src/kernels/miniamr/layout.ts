import type { Triple } from './objects.js';
import { addTo, copyScaled } from './runs.js';

/** Variables that are exchanged together. In a block, cell c holds their `count` values from `base + c * count` on. */
export interface VariableSet {
  readonly first: number;
  readonly count: number;
  readonly base: number;
}

/**
 * Where a block keeps its cells: set by set, x fastest, with one layer of ghost cells all round. A cell's variables
 * lie side by side, so that copying a face uses all of every cache line that it touches, whichever way the face lies.
 */
export class Layout {
  readonly cells: Triple;
  readonly variables: number;
  readonly variableSets: readonly VariableSet[];
  /** In cells, like the offsets below. */
  readonly strides: Triple;
  /** The cells of a block, ghosts included. */
  readonly volume: number;
  /** Offsets of the cells that are not ghosts. */
  readonly interior: Int32Array;
  /** For each octant and each of a child's `interior` cells, the parent's cell that covers it. */
  private readonly covering: Int32Array[];

  constructor(cells: Triple, variables: number, setSize: number) {
    this.cells = cells;
    this.variables = variables;
    this.strides = [1, cells[0] + 2, (cells[0] + 2) * (cells[1] + 2)];
    this.volume = this.strides[2] * (cells[2] + 2);
    this.variableSets = Array.from({ length: Math.ceil(variables / setSize) }, (_, index) => {
      const first = index * setSize;
      return { first, count: Math.min(setSize, variables - first), base: first * this.volume };
    });
    this.interior = this.offsets((index) => index);
    this.covering = Array.from({ length: 8 }, (_, octant) =>
      this.offsets((index, axis) => this.coarseIndex(index, axis, octant)),
    );
  }

  /** Along one axis, the parent's index for a child's. Cells count from 1, and ghosts map to the cell that holds them. */
  coarseIndex(index: number, axis: number, octant: number): number {
    return ((index + 1) >> 1) + (((octant >> axis) & 1) * this.cells[axis]) / 2;
  }

  allocate(): Float64Array {
    return new Float64Array(this.volume * this.variables);
  }

  /** Where one variable's values are in a block: at `start + cell * step`. */
  placeOf(variable: number): { start: number; step: number } {
    const { first, count, base } = this.variableSets[Math.floor(variable / this.variableSets[0].count)];
    return { start: base + variable - first, step: count };
  }

  /** A cell holds an amount, not a density, so each of its eight parts gets an eighth. */
  split(parent: Float64Array, octant: number): Float64Array {
    const child = this.allocate();
    const { interior } = this;
    const covering = this.covering[octant];
    for (const { base, count } of this.variableSets) {
      for (let i = 0; i < interior.length; i++) {
        copyScaled(parent, base + covering[i] * count, child, base + interior[i] * count, count, 1 / 8);
      }
    }
    return child;
  }

  merge(children: readonly Float64Array[]): Float64Array {
    const parent = this.allocate();
    const { interior } = this;
    children.forEach((child, octant) => {
      const covering = this.covering[octant];
      for (const { base, count } of this.variableSets) {
        for (let i = 0; i < interior.length; i++) {
          addTo(child, base + interior[i] * count, parent, base + covering[i] * count, count);
        }
      }
    });
    return parent;
  }

  /** Copies the cells that are not ghosts into `message` from `at` on, or out of it, and returns where they end. */
  copyInterior(block: Float64Array, direction: 'into' | 'from', message: Float64Array, at: number): number {
    let end = at;
    for (const { base, count } of this.variableSets) {
      const length = this.cells[0] * count;
      for (let i = 0; i < this.interior.length; i += this.cells[0], end += length) {
        const row = base + this.interior[i] * count;
        if (direction === 'into') copyScaled(block, row, message, end, length, 1);
        else copyScaled(message, end, block, row, length, 1);
      }
    }
    return end;
  }

  /** Adds each variable's sum over the block to `sums`. */
  addSums(block: Float64Array, sums: Float64Array): void {
    const { interior } = this;
    for (const { first, count, base } of this.variableSets) {
      // Blocks have an even number of cells along each axis, so four cells make two pairs of neighbours.
      for (let i = 0; i < interior.length; i += 4) {
        const a = base + interior[i] * count;
        const b = base + interior[i + 2] * count;
        for (let k = 0; k < count; k++) {
          sums[first + k] += block[a + k] + block[a + count + k] + (block[b + k] + block[b + count + k]);
        }
      }
    }
  }

  private offsets(map: (index: number, axis: number) => number): Int32Array {
    const offsets: number[] = [];
    for (let z = 1; z <= this.cells[2]; z++) {
      for (let y = 1; y <= this.cells[1]; y++) {
        for (let x = 1; x <= this.cells[0]; x++) {
          offsets.push(map(x, 0) + map(y, 1) * this.strides[1] + map(z, 2) * this.strides[2]);
        }
      }
    }
    return Int32Array.from(offsets);
  }
}
