import { SealringError } from '../backend/index.js';
import { GradientAccumulator } from './accumulator.js';
import type { Bucket } from './buckets.js';
import { typeOf } from './checks.js';
import { Flag } from './flags.js';
import { type FloatArray, isFloatArray } from './named-arrays.js';
import type { AccumulationOptions } from './options.js';

interface Place<T> {
  readonly view: T;
  readonly bucket: number;
  readonly flag: number;
}

/** Checks the gradients of a backward pass, and gathers those of a step in the buckets. */
export class GradientIntake<T extends FloatArray> {
  /** The buckets' views, in the order of the forward pass. */
  readonly views: ReadonlyMap<string, T>;
  readonly flags: Uint8Array;
  readonly accumulator: GradientAccumulator;
  /** The names whose gradient has come in this pass. */
  readonly received = new Set<string>();
  private readonly places = new Map<string, Place<T>>();
  /** For each bucket, the number of its gradients that are complete. */
  private readonly filled: Uint32Array;

  constructor(
    private readonly buckets: readonly Bucket<T>[],
    { backwardPassesPerStep, averageAggregatedGradients }: AccumulationOptions,
  ) {
    this.accumulator = new GradientAccumulator({ backwardPassesPerStep, averageAggregatedGradients });
    const all = buckets.flatMap(({ names, views }, bucket) =>
      names.map((name, i) => ({ name, view: views[i], bucket })),
    );
    for (const [index, { name, view, bucket }] of all.reverse().entries()) {
      this.places.set(name, { view, bucket, flag: Flag.firstGradient + index });
    }
    this.views = new Map(all.map(({ name, view }) => [name, view]));
    this.flags = new Uint8Array(Flag.firstGradient + all.length);
    this.filled = new Uint32Array(buckets.length);
  }

  /** `late` says that the step's gradients are being reduced, or have been. */
  check(name: string, gradient: unknown, late: boolean): void {
    const view = this.views.get(name);
    if (!view) throw new RangeError(`there is a gradient for "${name}", which is not a parameter`);
    if (!isFloatArray(gradient)) {
      throw new TypeError(`the gradient of "${name}" must be a ${typeOf(view)}, got ${typeOf(gradient)}`);
    }
    if (gradient.length !== view.length) {
      throw new RangeError(`the gradient of "${name}" must have ${view.length} elements, got ${gradient.length}`);
    }
    if (late || this.received.has(name)) {
      throw new SealringError('ERR_DUPLICATE_NAME', `the gradient of "${name}" came again before step() had ended`);
    }
  }

  accept(name: string, gradient: FloatArray): void {
    this.received.add(name);
    if (this.accumulator.onLastPass) this.fill(name, gradient);
    else this.accumulator.add(name, gradient);
  }

  isFull(bucket: number): boolean {
    return bucket < this.buckets.length && this.filled[bucket] === this.buckets[bucket].names.length;
  }

  /** Completes the buckets, for parameters that got no gradient in the last pass. */
  fillRest(): void {
    for (const name of this.views.keys()) if (!this.received.has(name)) this.fill(name, undefined);
  }

  /** The gradients whose flags are set. */
  present(): Map<string, T> {
    const present = new Map<string, T>();
    for (const [name, { view, flag }] of this.places) if (this.flags[flag] === 1) present.set(name, view);
    return present;
  }

  endPass(): void {
    this.accumulator.nextPass();
    this.received.clear();
    this.filled.fill(0);
  }

  private fill(name: string, lastPass: FloatArray | undefined): void {
    const { view, bucket, flag } = this.places.get(name) as Place<T>;
    const gradient = this.accumulator.take(name, lastPass);
    this.flags[flag] = gradient ? 1 : 0;
    this.filled[bucket]++;
    if (!gradient) view.fill(0);
    else if (gradient !== view) view.set(gradient);
  }
}
