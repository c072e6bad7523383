import type { Communicator } from '../../backend/index.js';
import { shardIndices } from '../../optimizer/index.js';
import { batches, inRuns, type LabelledBatch, type Normalisation } from '../data/batches.js';
import type { Dataset } from '../data/dataset.js';
import type { Labels, Loss, Model, Score } from '../models/api.js';
import { scoreOutput } from '../models/labels.js';
import type { ModelBatch } from './fit.js';

export interface Evaluation {
  /** The share of the labels that the model got right, from 0 to 1; null in a regression. */
  accuracy: number | null;
  /** The mean over the labels. */
  loss: number;
  examples: number;
}

export interface EvaluateOptions extends Normalisation {
  /** The default is 64. */
  batchSize?: number;
  /** Makes the model's arguments of a batch. */
  adapt?(batch: LabelledBatch): ModelBatch;
}

type Scored = Pick<Model, 'predict'> & Partial<Pick<Model, 'score' | 'loss' | 'inputs'>>;

async function scoreByPrediction(model: Scored, { batch }: ModelBatch, labels: Labels): Promise<Score> {
  const { data, dims } = await model.predict(batch);
  const loss: Loss = labels instanceof Float32Array ? 'mse' : 'cross-entropy';
  return scoreOutput(data, [dims[0], data.length / dims[0]], labels, loss, [1]);
}

/** A collective: the ranks share the examples out, and each example counts once. */
export async function evaluate(
  world: Communicator,
  model: Scored,
  dataset: Dataset,
  options: EvaluateOptions = {},
): Promise<Evaluation> {
  const byName = ({ batch, others, labels }: LabelledBatch): ModelBatch =>
    others && model.inputs ? { batch: { [model.inputs[0].name]: batch, ...others }, labels } : { batch, labels };
  const { batchSize = 64, mean, std, adapt = byName } = options;
  const steps = inRuns(shardIndices(world, dataset.count, { remainder: 'keep' }), batchSize);
  const totals = new Float64Array(4);
  for await (const original of batches(dataset, steps, { mean, std })) {
    const adapted = adapt(original);
    const score = await (model.score?.(adapted.batch, adapted.labels) ??
      scoreByPrediction(model, adapted, adapted.labels));
    // Where classes have become one-hot rows, the accuracy is still that of the highest output.
    const isOneHot = adapted.labels.length > original.labels.length;
    const hits = isOneHot ? await scoreByPrediction(model, adapted, original.labels) : score;
    for (const [i, value] of [score.loss, score.count, hits.correct, hits.count].entries()) totals[i] += value;
  }
  const [loss, losses, correct, labels] = await world.allreduce(totals, { op: 'sum' });
  const hasAccuracy = dataset.labels instanceof Int32Array || model.loss === 'bce';
  return { accuracy: hasAccuracy ? correct / labels : null, loss: loss / losses, examples: dataset.count };
}
