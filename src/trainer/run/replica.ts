import type { Communicator } from '../../backend/index.js';
import { DistributedOptimizer, type GradientOptions, type Optimizer } from '../../optimizer/index.js';
import type { Batch, Labels, Model } from '../models/api.js';

export interface ReplicaOptions extends Omit<GradientOptions, 'backwardPassesPerStep' | 'averageAggregatedGradients'> {
  /** Whether buckets leave while the backward pass runs. The default is true. */
  overlap?: boolean;
}

/** One rank's copy of a model in training. After every step, all ranks' copies hold the same bits. */
export class Replica {
  readonly optimizer: DistributedOptimizer;
  /** The algorithm that carries the largest bucket. */
  readonly algorithm: string;
  /** The total time between the end of a backward pass and the end of its communication. */
  waitedSeconds = 0;
  private readonly world: Communicator;
  private readonly model: Model;
  private readonly overlap: boolean;
  /** Running statistics have one dimension, which spares us the large frozen weights. */
  private readonly statistics: Float32Array[];
  /** The statistics before the step, one after another. */
  private readonly before: Float32Array;
  /** Their change in the step, then the loss. */
  private readonly changes: Float32Array;

  /** A collective. Every rank starts from rank 0's parameters, buffers and optimizer state. */
  constructor(world: Communicator, model: Model, optimizer: Optimizer, options: ReplicaOptions = {}) {
    this.world = world;
    this.model = model;
    this.overlap = (options.overlap ?? true) && world.size > 1;
    this.optimizer = new DistributedOptimizer(world, optimizer, { ...options, parameters: model.parameters });
    const { gradients, buckets } = this.optimizer;
    model.bindGradients(gradients, this.overlap ? buckets.map(({ names }) => names) : undefined);
    const largest = Math.max(...buckets.map(({ data }) => data.byteLength));
    const { algorithm = 'auto' } = options;
    this.algorithm = algorithm === 'auto' ? world.algorithmFor('allreduce', largest) : algorithm;
    for (const buffer of model.buffers.values()) world.broadcastSync(buffer);
    this.statistics = [...model.buffers].flatMap(([name, array]) =>
      model.shapes.get(name)?.length === 1 ? [array] : [],
    );
    this.before = new Float32Array(this.statistics.reduce((sum, { length }) => sum + length, 0));
    this.changes = new Float32Array(this.before.length + 1);
  }

  /**
   * One forward pass, backward pass and update. Resolves to the mean loss over all ranks.
   * If that is not finite, the model and the optimizer are left as they were, and this replica takes no more steps.
   */
  async step(batch: Batch, labels: Labels, step: number): Promise<number> {
    const { world, model, optimizer, before, changes } = this;
    this.eachStatistic((array, at) => before.set(array, at));
    if (this.overlap) optimizer.pushWhen(model.nextGates());
    changes[before.length] = (await model.backward(batch, labels, { step, rank: world.rank })).loss;

    const start = performance.now();
    // Changes are averaged, not values: the average of three equal floats need not be that float.
    this.eachStatistic((array, at) => {
      for (let i = 0; i < array.length; i++) changes[at + i] = array[i] - before[at + i];
    });
    await Promise.all([
      world.allreduce(changes),
      optimizer.synchronize(this.overlap ? undefined : optimizer.gradients),
    ]);
    this.waitedSeconds += (performance.now() - start) / 1000;

    const loss = changes[before.length];
    if (Number.isFinite(loss)) await optimizer.step();
    else changes.fill(0);
    this.eachStatistic((array, at) => {
      for (let i = 0; i < array.length; i++) array[i] = before[at + i] + changes[at + i];
    });
    return loss;
  }

  private eachStatistic(visit: (array: Float32Array, at: number) => void): void {
    let at = 0;
    for (const array of this.statistics) {
      visit(array, at);
      at += array.length;
    }
  }
}
