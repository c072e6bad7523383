import { checkInteger } from './checks.js';
import { type FloatArray, scale, zerosLike } from './named-arrays.js';
import { type AccumulationOptions, checkKeys } from './options.js';

/** Sums gradients over the backward passes of one step. */
export class GradientAccumulator {
  readonly passesPerStep: number;
  private readonly factor: number;
  private readonly sums = new Map<string, FloatArray>();
  private readonly held = new Set<string>();
  private pass = 0;

  constructor(options: AccumulationOptions) {
    checkKeys(options);
    const { backwardPassesPerStep = 1, averageAggregatedGradients = false } = options;
    this.passesPerStep = checkInteger(backwardPassesPerStep, 'backwardPassesPerStep', 1);
    this.factor = averageAggregatedGradients ? 1 / backwardPassesPerStep : 1;
  }

  get onLastPass(): boolean {
    return this.pass === this.passesPerStep - 1;
  }

  get isEmpty(): boolean {
    return this.held.size === 0;
  }

  nextPass(): void {
    this.pass = (this.pass + 1) % this.passesPerStep;
  }

  restart(): void {
    this.pass = 0;
  }

  skipToLastPass(): void {
    this.pass = this.passesPerStep - 1;
  }

  add(name: string, gradient: FloatArray): void {
    const sum = this.sums.get(name) ?? zerosLike(gradient);
    this.sums.set(name, sum);
    if (this.held.has(name)) for (let i = 0; i < sum.length; i++) sum[i] += gradient[i];
    else sum.set(gradient);
    this.held.add(name);
  }

  /** The step's gradient, given the last pass's; undefined if no pass had one. It is valid until the next `add`. */
  take(name: string, last: FloatArray | undefined): FloatArray | undefined {
    if (this.passesPerStep === 1) return last;
    if (last) this.add(name, last);
    const sum = this.held.delete(name) ? this.sums.get(name) : undefined;
    if (sum && this.factor !== 1) scale(sum, this.factor);
    return sum;
  }
}
