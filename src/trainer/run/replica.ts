import { setImmediate as nextTurnOfLoop } from 'node:timers/promises';
import type { Communicator, TypedArray } from '../../backend/index.js';
import { DistributedOptimizer, type GradientOptions, type Optimizer } from '../../optimizer/index.js';
import type { Inputs, Labels, Model } from '../models/api.js';
import { RunningStatistics } from './running-statistics.js';

export interface ReplicaOptions extends Omit<GradientOptions, 'backwardPassesPerStep' | 'averageAggregatedGradients'> {
  /** Whether buckets leave while the backward pass runs. The default is true. */
  overlap?: boolean;
  /** Batch normalisation takes its statistics over the ranks of this communicator, such as `await world.split(0)`. */
  syncBatchNorm?: Communicator;
  /** Whether to start from rank 0's parameters, buffers and optimizer state. The default is true. */
  broadcast?: boolean;
}

/**
 * One rank's copy of a model in training. After every step, all ranks' copies hold the same bits; with `localSteps`,
 * after every average.
 */
export class Replica {
  readonly optimizer: DistributedOptimizer;
  /** The algorithm that carries the largest bucket. */
  readonly algorithm: string;
  /** The total time between the end of a backward pass and the end of its communication. */
  waitedSeconds = 0;
  /** The other ranks hear of it with the loss of a step, and so at no cost. */
  stopSignal: AbortSignal | undefined;
  private readonly overlap: boolean;
  private readonly takesLocalSteps: boolean;
  private readonly syncBatchNorm: Communicator | undefined;
  private readonly statistics: RunningStatistics;

  /** A collective. Every rank starts from rank 0's parameters, buffers and optimizer state. */
  constructor(
    private readonly world: Communicator,
    private readonly model: Model,
    optimizer: Optimizer,
    { overlap = true, syncBatchNorm, ...options }: ReplicaOptions = {},
  ) {
    this.takesLocalSteps = options.localSteps !== undefined;
    // The backward pass would wait for statistics that are queued behind its own gradients.
    this.overlap = overlap && world.size > 1 && !this.takesLocalSteps && syncBatchNorm !== world;
    this.syncBatchNorm = syncBatchNorm;
    this.optimizer = new DistributedOptimizer(world, optimizer, {
      shapes: model.shapes,
      ...options,
      parameters: model.parameters,
    });
    const { gradients, buckets } = this.optimizer;
    model.bindGradients(gradients, this.overlap ? buckets.map(({ names }) => names) : undefined);
    const largest = buckets.reduce((most, { data }) => Math.max(most, data.byteLength), 0);
    const { algorithm = 'auto', broadcast = true } = options;
    this.algorithm = algorithm === 'auto' ? world.algorithmFor('allreduce', largest) : algorithm;
    if (broadcast) for (const buffer of model.buffers.values()) world.broadcastSync(buffer);
    this.statistics = new RunningStatistics(model);
  }

  /** Whether `stopSignal` was aborted on any rank. It is the same on all ranks whenever their copies agree. */
  get isAskedToStop(): boolean {
    return this.statistics.anyWantsStop;
  }

  /** The arrays that differ between ranks: what compression has left unsent, and under local steps the optimizer's state. */
  get ownState(): Map<string, TypedArray> {
    const { optimizer, slowLinkState } = this.optimizer;
    const own = new Map<string, TypedArray>(slowLinkState.own);
    if (!this.takesLocalSteps || !(optimizer.state instanceof Map)) return own;
    for (const [name, value] of optimizer.state) if (typeof value !== 'number') own.set(name, value);
    return own;
  }

  /**
   * One forward pass, backward pass and update. Resolves to the mean loss over all ranks. If that is not finite, the
   * model and the optimizer are left as they were, and this replica takes no more steps.
   *
   * With `localSteps` it resolves to this rank's own loss, and at an average to the mean over ranks and steps since the
   * last one. `weight` is this batch's size over the mean of all ranks' sizes, where they differ.
   */
  async step(batch: Inputs, labels: Labels, step: number, weight = 1): Promise<number> {
    const { world, model, optimizer, statistics, syncBatchNorm } = this;
    if (optimizer.replicasAgree) statistics.remember();
    const overlaps = this.overlap && optimizer.overlaps;
    if (overlaps) optimizer.pushWhen(model.nextGates());
    const { loss } = await model.backward(batch, labels, { step, rank: world.rank, weight, syncBatchNorm });
    statistics.addLoss(weight * loss);
    if (this.stopSignal) {
      // The pass has blocked the event loop, so a SIGTERM that came meanwhile is yet to be handled.
      await nextTurnOfLoop();
      statistics.wantsStop = this.stopSignal.aborted;
    }
    if (this.takesLocalSteps) {
      await this.waitingFor(() => optimizer.step(optimizer.gradients));
      return optimizer.replicasAgree ? this.averageStatistics() : loss;
    }
    const start = performance.now();
    const [meanLoss] = await Promise.all([
      statistics.average(world, weight),
      optimizer.synchronize(overlaps ? undefined : optimizer.gradients),
    ]);
    this.waitedSeconds += (performance.now() - start) / 1000;
    if (Number.isFinite(meanLoss)) await optimizer.step();
    return meanLoss;
  }

  /**
   * A collective that ends the period of local steps early, so that the ranks' copies agree. Resolves to the mean loss
   * of those steps, or to undefined if there were none.
   */
  async finishPeriod(): Promise<number | undefined> {
    if (this.optimizer.replicasAgree) return undefined;
    await this.waitingFor(() => this.optimizer.finishPeriod());
    return this.averageStatistics();
  }

  /** Counts only the optimizer's waits, and not its arithmetic. */
  private async waitingFor(work: () => Promise<unknown>): Promise<void> {
    const before = this.optimizer.waitedSeconds;
    await work();
    this.waitedSeconds += this.optimizer.waitedSeconds - before;
  }

  private async averageStatistics(): Promise<number> {
    const start = performance.now();
    const loss = await this.statistics.average(this.world, 1);
    this.waitedSeconds += (performance.now() - start) / 1000;
    return loss;
  }
}
