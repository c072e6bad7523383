import type { Communicator } from '../../backend/index.js';
import type { Model } from '../models/api.js';

/**
 * Keeps the running means and variances of batch normalisation equal on all ranks, although each rank updates them from
 * its own batch. The loss is averaged in the same call, which saves a round trip.
 *
 * What is averaged is each value's change since `remember`. To average the values themselves would disturb those that
 * did not change, because the float32 mean of three equal numbers need not be that number.
 */
export class RunningStatistics {
  /** Each of the model's arrays, with its place in `remembered` and in `message`. */
  private readonly arrays: { values: Float32Array; start: number }[] = [];
  private readonly remembered: Float32Array;
  /** The changes of all arrays, then the loss, and last whether the rank wants to stop. */
  private readonly message: Float32Array;
  /** Goes to all ranks with the next average, after which `anyWantsStop` is the same on all. */
  wantsStop = false;
  anyWantsStop = false;
  private lossSum = 0;
  private losses = 0;

  constructor({ buffers, shapes }: Pick<Model, 'buffers' | 'shapes'>) {
    let length = 0;
    for (const [name, values] of buffers) {
      // Buffers with more dimensions are frozen weights, which are large and never change.
      if (shapes.get(name)?.length !== 1) continue;
      this.arrays.push({ values, start: length });
      length += values.length;
    }
    this.remembered = new Float32Array(length);
    this.message = new Float32Array(length + 2);
  }

  /** Call it while all ranks hold the same values. */
  remember(): void {
    for (const { values, start } of this.arrays) this.remembered.set(values, start);
    this.lossSum = 0;
    this.losses = 0;
  }

  addLoss(loss: number): void {
    this.lossSum += loss;
    this.losses++;
  }

  /** A collective that resolves to the mean loss. If that is not finite, the values go back to the remembered ones. */
  async average(world: Communicator, weight: number): Promise<number> {
    const { arrays, remembered, message } = this;
    for (const { values, start } of arrays) {
      for (let i = 0; i < values.length; i++) message[start + i] = weight * (values[i] - remembered[start + i]);
    }
    message[remembered.length] = this.lossSum / this.losses;
    message[remembered.length + 1] = Number(this.wantsStop);
    await world.allreduce(message);
    this.anyWantsStop = message[remembered.length + 1] > 0;
    const loss = message[remembered.length];
    if (!Number.isFinite(loss)) message.fill(0);
    for (const { values, start } of arrays) {
      for (let i = 0; i < values.length; i++) values[i] = remembered[start + i] + message[start + i];
    }
    return loss;
  }
}
