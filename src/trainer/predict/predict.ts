/** Runs an ONNX model on examples without labels, prepared as the file says that those of its training were. */
import { availableParallelism } from 'node:os';
import { optionCheck } from '../../common/options.js';
import { allFinite } from '../arrays.js';
import { batches, inRuns, type Normalisation } from '../data/batches.js';
import { badFile } from '../files.js';
import type { Loss } from '../models/api.js';
import { checkInteger } from '../models/checks.js';
import { Evaluator } from '../models/evaluator.js';
import { guessClassAxis, logitsGraph } from '../models/head.js';
import { describeInputs, fixedSize } from '../models/inputs.js';
import type { Graph } from '../onnx/graph.js';
import { readModel } from '../onnx/read.js';
import { inputFitter } from '../task/fit.js';
import { type Preparation, readPreparation } from '../task/preparation.js';
import { type Answer, decide, type Meaning } from './decide.js';
import { type Examples, openExamples, type Wanted } from './examples.js';

/** The settings after `threads` are for a file that records none. Where it does, they replace the recorded ones. */
export interface PredictOptions extends Normalisation {
  /** An ONNX file. */
  model: string;
  /** An image, a table, an array, or a folder of those. */
  data: string;
  /** The default is 64. */
  batchSize?: number;
  /** The default is all cores. */
  threads?: number;
  loss?: Loss;
  divideBy?: number;
  imageSize?: number;
  ignoreColumns?: readonly string[];
  /** Takes each guess about the model and the data, before the work starts. */
  onNote?(note: string): void;
}

/** `file` is an image's path, and `id` a row's cell in the table's column of that name. */
export type Prediction = Answer & { file?: string; id?: string };

export interface PredictResult {
  /** In the order of the examples. */
  predictions: Prediction[];
  /** The names of a regression's values, where a table gave them. */
  valueNames?: readonly string[];
  notes: string[];
}

const checkKeys = optionCheck<PredictOptions>('predict', [
  ...[
    'model',
    'data',
    'batchSize',
    'threads',
    'loss',
    'divideBy',
    'mean',
    'std',
    'imageSize',
    'ignoreColumns',
    'onNote',
  ],
] as (keyof PredictOptions)[]);

const DEFAULT_SIDE = 224;
const UNRECORDED =
  'does not record how its inputs were prepared, nor the names of its classes; if it was trained with --divide-by, --mean, --std, --image-size or --loss, give them here too';

function whatToRead(
  graph: Graph,
  record: Preparation | undefined,
  { divideBy, imageSize, ignoreColumns = [] }: PredictOptions,
): Wanted {
  const inputs = describeInputs(graph);
  const [channels = 3, height = DEFAULT_SIDE, width = DEFAULT_SIDE] =
    inputs[0].shape.length === 3 ? inputs[0].shape : [];
  const trained = record?.inputs[0].shape ?? [channels, height, width];
  return {
    inputs,
    scalings: inputs.map((_, i) => (i === 0 && divideBy !== undefined ? { divideBy } : (record?.inputs[i] ?? {}))),
    imageShape:
      imageSize === undefined ? trained : [trained.length === 3 ? trained[0] : channels, imageSize, imageSize],
    columns: record?.columns,
    ignoreColumns,
  };
}

function meaningOf(
  graph: Graph,
  record: Preparation | undefined,
  { loss = record?.loss ?? 'cross-entropy' }: PredictOptions,
): Meaning {
  return {
    labels: loss === 'cross-entropy' ? 'classes' : 'values',
    classes: null,
    classAxis: guessClassAxis(graph),
    ...record,
    loss,
  };
}

/** A model and its examples, both read and found to fit. No prediction has been made yet. */
export interface PendingPrediction extends Pick<Examples, 'paths'> {
  run(): Promise<PredictResult>;
}

export async function openPrediction(options: PredictOptions): Promise<PendingPrediction> {
  checkKeys(options);
  const { model: path, data, threads = availableParallelism() } = options;
  if (typeof path !== 'string' || typeof data !== 'string')
    throw new TypeError('predict needs the paths of a model and of data');
  const graph = await readModel(path, [], { asStored: true });
  const record = readPreparation(graph.metadata, path);
  const notes = record ? [] : [`${path} ${UNRECORDED}`];
  const wanted = whatToRead(graph, record, options);
  const { dataset, paths, names } = await openExamples(data, wanted, notes);
  const fit = inputFitter({ name: path, inputs: wanted.inputs }, dataset, data);
  const meaning = meaningOf(graph, record, options);
  if (meaning.loss === 'cross-entropy' && fixedSize(graph.outputs[0].dims?.at(meaning.classAxis)) === 1 && !record) {
    throw badFile(path, 'has one output, which cannot choose among classes: give --loss mse or --loss bce');
  }
  const { mean = record?.mean, std = record?.std } = options;
  const fixedBatch = fixedSize(graph.inputs[0].dims?.[0]);
  const batchSize = fixedBatch ?? checkInteger('batchSize', options.batchSize ?? 64, 1);
  // A model of one batch size gets its last batch filled up with the last example.
  const length = fixedBatch ? Math.ceil(dataset.count / fixedBatch) * fixedBatch : dataset.count;
  const steps = inRuns(
    Uint32Array.from({ length }, (_, i) => Math.min(i, dataset.count - 1)),
    batchSize,
  );
  for (const note of notes) options.onNote?.(note);

  async function run(): Promise<PredictResult> {
    const evaluator = new Evaluator(logitsGraph(graph, meaning.loss, []), checkInteger('threads', threads, 1));
    const predictions: Prediction[] = [];
    try {
      for await (const batch of batches(dataset, steps, { mean, std })) {
        const { data: outputs, dims } = await evaluator.run(fit(batch));
        const size = outputs.length / dims[0];
        for (let i = 0; i < dims[0] && predictions.length < dataset.count; i++) {
          const output = outputs.subarray(i * size, (i + 1) * size);
          if (!allFinite(output))
            throw badFile(data, `the model's output for example ${predictions.length} is not finite`);
          const name = names && { [names.key]: names.values[predictions.length] };
          predictions.push({ ...name, ...decide(output, dims.slice(1), meaning) });
        }
      }
    } finally {
      await evaluator.release();
    }
    return {
      predictions,
      valueNames: meaning.loss === 'mse' && meaning.labels === 'values' ? meaning.columns?.labels : undefined,
      notes,
    };
  }
  return { paths, run };
}

export async function predict(options: PredictOptions): Promise<PredictResult> {
  return (await openPrediction(options)).run();
}
