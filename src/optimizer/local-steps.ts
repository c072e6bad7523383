/**
 * Local steps with an outer optimizer (DiLoCo; Douillard et al., 2023). In a period, each rank takes `localSteps` steps
 * alone. The ranks' mean change then counts as one gradient, which SGD with Nesterov momentum applies to the parameters
 * that the period started from.
 */

import type { CompressorContext } from './compressors/compressor.js';
import type { Exchange } from './exchange.js';
import { Flag } from './flags.js';
import { type FloatArray, zerosLike } from './named-arrays.js';
import { DEFAULTS } from './options.js';
import type { Stages } from './sender.js';
import { adopt } from './slow-link-state.js';

interface Slot {
  readonly weights: FloatArray;
  /** The weights after the last outer step, which are the same on all ranks. */
  readonly start: FloatArray;
  readonly velocity: FloatArray;
  /** The parameter's view into the buckets, which is free once a step has ended. */
  readonly change: FloatArray;
}

export class LocalSteps {
  private readonly slots: Slot[];
  private readonly sinceOuterStep: Int32Array;
  private readonly sinceAverage: Int32Array;
  private readonly flags = new Uint8Array(Flag.firstGradient);

  constructor(
    private readonly context: CompressorContext,
    parameters: ReadonlyMap<string, FloatArray>,
    private readonly exchange: Exchange,
  ) {
    const { shared } = context.state;
    this.sinceOuterStep = adopt(shared, 'stepsSinceOuterStep', new Int32Array(1));
    this.sinceAverage = adopt(shared, 'stepsSinceAverage', new Int32Array(1));
    this.slots = [...parameters].map(([name, weights]) => ({
      weights,
      start: adopt(shared, `start.${name}`, weights.slice()),
      velocity: adopt(shared, `velocity.${name}`, zerosLike(weights)),
      change: context.gradients.get(name) as FloatArray,
    }));
  }

  get replicasAgree(): boolean {
    return this.sinceAverage[0] === 0;
  }

  /**
   * Records the weights at the start of a period. It happens just before the first step, so that weights which were
   * loaded between periods do not count as a change.
   */
  beforeStep(): void {
    if (this.sinceOuterStep[0] === 0) for (const { weights, start } of this.slots) start.set(weights);
  }

  *afterStep(): Stages {
    this.sinceAverage[0]++;
    if (++this.sinceOuterStep[0] < (this.context.options.localSteps as number)) return;
    yield* this.average({ active: true, outerStep: true });
  }

  /**
   * Moves every replica to the mean of all, without an outer step. The next outer step comes when it is due, and covers
   * these steps too. If momentum were applied at every evaluation or checkpoint, the result would depend on how often
   * they come.
   */
  *finishPeriod(): Stages {
    if (!this.replicasAgree) yield* this.average({ active: true, outerStep: false });
  }

  /** Takes part in the other ranks' averages until all have joined, and returns the number of those. */
  *join(): Stages<number> {
    for (let averages = 0; ; averages++) {
      this.beforeStep();
      yield* this.average({ active: false, outerStep: false });
      // Ranks join at different steps, so the count is made equal again by starting a new period.
      if (!this.flags[Flag.active]) {
        this.sinceOuterStep[0] = 0;
        return averages;
      }
      if (!this.flags[Flag.outerStep]) this.sinceOuterStep[0] ||= 1;
    }
  }

  private *average(own: { active: boolean; outerStep: boolean }): Stages {
    const { flags, slots } = this;
    for (const { start, weights, change } of slots) subtract(start, weights, change);
    flags[Flag.active] = Number(own.active);
    flags[Flag.outerStep] = Number(own.outerStep);
    yield* this.exchange.finish(flags);
    this.sinceAverage[0] = 0;
    if (flags[Flag.outerStep]) {
      const { outerLearningRate = DEFAULTS.outerLearningRate, outerMomentum = DEFAULTS.outerMomentum } =
        this.context.options;
      for (const slot of slots) takeOuterStep(slot, outerLearningRate, outerMomentum);
      this.sinceOuterStep[0] = 0;
    } else {
      for (const { start, weights, change } of slots) subtract(start, change, weights);
    }
  }
}

function subtract(a: FloatArray, b: FloatArray, difference: FloatArray): void {
  for (let i = 0; i < a.length; i++) difference[i] = a[i] - b[i];
}

function takeOuterStep({ weights, start, velocity, change }: Slot, rate: number, momentum: number): void {
  for (let i = 0; i < weights.length; i++) {
    const next = momentum * velocity[i] + change[i];
    weights[i] = start[i] - rate * (change[i] + momentum * next);
    // A NaN shows in the weights. It stays out of the momentum, so that training can go on from restored weights.
    if (Number.isFinite(next)) velocity[i] = next;
  }
}
