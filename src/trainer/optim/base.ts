import type { TypedArray } from '../../backend/index.js';
import type { Optimizer } from '../../optimizer/index.js';

export function checkRange(name: string, value: number, below: number = Infinity): number {
  if (value >= 0 && value < below) return value;
  throw new RangeError(`${name} must be 0 or more${below < Infinity ? ` and below ${below}` : ''}, got ${value}`);
}

/** An optimizer that updates each parameter by itself. All its state exists from the start. */
export abstract class ParameterOptimizer implements Optimizer {
  readonly parameters: ReadonlyMap<string, Float32Array>;
  /** By `<slot>.<parameter name>`. */
  readonly state = new Map<string, TypedArray>();
  learningRate: number;

  protected constructor(parameters: ReadonlyMap<string, Float32Array>, learningRate: number) {
    this.parameters = parameters;
    this.learningRate = checkRange('learningRate', learningRate);
  }

  /** A parameter without a gradient is left alone, with its state. */
  step(gradients: ReadonlyMap<string, Float32Array>): void {
    for (const [name, { length }] of gradients) {
      const expected = this.parameters.get(name)?.length;
      if (expected === undefined) throw new RangeError(`"${name}" has a gradient, but is not a parameter`);
      if (expected !== length) throw new RangeError(`"${name}" has ${expected} elements, but its gradient ${length}`);
    }
    for (const [name, gradient] of gradients) this.update(name, this.parameters.get(name) as Float32Array, gradient);
  }

  protected abstract update(name: string, weights: Float32Array, gradient: Float32Array): void;

  protected addSlot(slot: string, make: (length: number) => TypedArray = (length) => new Float32Array(length)): void {
    for (const [name, { length }] of this.parameters) this.state.set(`${slot}.${name}`, make(length));
  }

  protected slot<T extends TypedArray = Float32Array>(slot: string, name: string): T {
    return this.state.get(`${slot}.${name}`) as T;
  }
}
