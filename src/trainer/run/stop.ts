import type { Position } from '../checkpoint/run-state.js';

/** What `train` rejects with on every rank, once its `signal` has stopped it and the checkpoint is written. */
export class TrainingStopped extends Error {
  override readonly name = 'TrainingStopped';
  /** The steps that the checkpoint holds. */
  readonly steps: number;

  constructor({ step }: Position) {
    super(`training was stopped after ${step} steps`);
    this.steps = step;
  }
}
