import type { Triple } from './objects.js';

/** Where a block keeps its cells: variable by variable, x fastest, with one layer of ghost cells all round. */
export class Layout {
  readonly cells: Triple;
  readonly variables: number;
  readonly strides: Triple;
  /** Elements of one variable, ghosts included. */
  readonly volume: number;
  /** Offsets of the cells that are not ghosts. */
  readonly interior: Int32Array;
  /** For each octant and each of a child's `interior` cells, the parent's cell that covers it. */
  private readonly covering: Int32Array[];

  constructor(cells: Triple, variables: number) {
    this.cells = cells;
    this.variables = variables;
    this.strides = [1, cells[0] + 2, (cells[0] + 2) * (cells[1] + 2)];
    this.volume = this.strides[2] * (cells[2] + 2);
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

  /** A cell holds an amount, not a density, so each of its eight parts gets an eighth. */
  split(parent: Float64Array, octant: number): Float64Array {
    const child = this.allocate();
    const { interior, volume } = this;
    const covering = this.covering[octant];
    for (let base = 0; base < child.length; base += volume) {
      for (let i = 0; i < interior.length; i++) child[base + interior[i]] = parent[base + covering[i]] / 8;
    }
    return child;
  }

  merge(children: readonly Float64Array[]): Float64Array {
    const parent = this.allocate();
    const { interior, volume } = this;
    children.forEach((child, octant) => {
      const covering = this.covering[octant];
      for (let base = 0; base < parent.length; base += volume) {
        for (let i = 0; i < interior.length; i++) parent[base + covering[i]] += child[base + interior[i]];
      }
    });
    return parent;
  }

  sum(block: Float64Array, variable: number): number {
    const { interior } = this;
    const base = variable * this.volume;
    let sum = 0;
    for (let i = 0; i < interior.length; i++) sum += block[base + interior[i]];
    return sum;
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
