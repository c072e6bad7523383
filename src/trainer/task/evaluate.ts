import type { Communicator } from '../../backend/index.js';
import { shardIndices } from '../../optimizer/index.js';
import { batches, type LabelledBatch, type Normalisation } from '../data/batches.js';
import type { Dataset } from '../data/dataset.js';
import type { Model } from '../models/api.js';

export interface Evaluation {
  /** From 0 to 1; null where the labels are not classes. */
  accuracy: number | null;
  loss: number;
  examples: number;
}

export interface EvaluateOptions extends Normalisation {
  /** The default is 64. */
  batchSize?: number;
  adapt?(batch: LabelledBatch): LabelledBatch;
}

/** A collective: the ranks share the examples out, and each example counts once. */
export async function evaluate(
  world: Communicator,
  model: Pick<Model, 'predict'>,
  dataset: Dataset,
  { batchSize = 64, mean, std, adapt = (batch) => batch }: EvaluateOptions = {},
): Promise<Evaluation> {
  const mine = shardIndices(world, dataset.count, { remainder: 'keep' });
  const steps = Array.from({ length: Math.ceil(mine.length / batchSize) }, (_, step) =>
    mine.subarray(step * batchSize, (step + 1) * batchSize),
  );
  let [correct, loss, examples] = [0, 0, 0];
  for await (const original of batches(dataset, steps, { mean, std })) {
    const { batch, labels } = adapt(original);
    const { data } = await model.predict(batch);
    const width = data.length / batch.dims[0];
    for (let i = 0; i < batch.dims[0]; i++, examples++) {
      const row = data.subarray(i * width, (i + 1) * width);
      if (highestAt(row) === original.labels[i]) correct++;
      loss += labels instanceof Int32Array ? crossEntropy(row, labels[i]) : squaredError(row, labels, i * width);
    }
  }
  [correct, loss, examples] = await world.allreduce(Float64Array.of(correct, loss, examples), { op: 'sum' });
  return {
    accuracy: dataset.labels instanceof Int32Array ? correct / examples : null,
    loss: loss / examples,
    examples,
  };
}

function highestAt(row: Float32Array): number {
  return row.reduce((best, value, index) => (value > row[best] ? index : best), 0);
}

function crossEntropy(logits: Float32Array, label: number): number {
  const highest = logits[highestAt(logits)];
  return Math.log(logits.reduce((sum, logit) => sum + Math.exp(logit - highest), 0)) + highest - logits[label];
}

function squaredError(row: Float32Array, targets: Float32Array, at: number): number {
  return row.reduce((sum, value, i) => sum + (value - targets[at + i]) ** 2, 0) / row.length;
}
