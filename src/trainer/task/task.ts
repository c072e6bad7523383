/** Opens the model and the data that the hyperparameters name, and fits them to each other. */
import { existsSync } from 'node:fs';
import { permutation, seededRandom } from '../../optimizer/index.js';
import { checkBatchOptions } from '../data/batches.js';
import { type Data, labelsPerExample, subset } from '../data/dataset.js';
import { loadData } from '../data/load.js';
import { DATA_SETTINGS } from '../data/options.js';
import { badFile } from '../files.js';
import type { Model } from '../models/api.js';
import { buildModel, MODEL_NAMES, openModel } from '../models/index.js';
import { RESNETS } from '../models/resnet.js';
import { type Hyperparameters, pick } from '../run/hyperparameters.js';
import { describeInputs, describeLabels, describeRoles } from './describe.js';
import { classNamesOf, describeSet, type Facts, graphDigest } from './facts.js';
import { type Adapter, fitData } from './fit.js';

export interface Task {
  model: Model;
  data: Data;
  adapt: Adapter;
  facts: Facts;
  /** All that was guessed about the data and the model, under the scaling that the hyperparameters have by then. */
  describe(): Promise<string[]>;
}

export interface TaskOptions {
  threads: number;
  /** What a program passed in place of the names in the hyperparameters. */
  model?: Model;
  data?: Data;
  /** Whether `facts` must tell the graph, for which its file is read again. */
  needsGraph?: boolean;
}

/** The side of the images that a model was designed for. */
export function defaultImageSize(model: string): number {
  return RESNETS.get(model)?.small ? 32 : 224;
}

export async function openTask(hyperparameters: Hyperparameters, given: TaskOptions): Promise<Task> {
  const { loss, freeze, seed } = hyperparameters;
  const isBuiltIn = MODEL_NAMES.includes(hyperparameters.model);
  if (!given.model && !isBuiltIn && !existsSync(hyperparameters.model)) {
    throw badFile(hyperparameters.model, `no such file; the model is an ONNX file or one of ${MODEL_NAMES.join(', ')}`);
  }
  const options = { loss, freeze, seed, threads: given.threads, onNote() {} };
  const reading = { asStored: hyperparameters.asStored, ignoresOrigins: hyperparameters.version2Rules };
  const asStored = hyperparameters.asStored || hyperparameters.version1Rules;
  const loaded =
    given.model ?? (isBuiltIn ? undefined : await openModel(hyperparameters.model, options, { ...reading, asStored }));
  const data = limit(given.data ?? (await readData(hyperparameters, loaded)), hyperparameters.maxExamples);

  const { shape } = data.train;
  checkBatchOptions(data.train, hyperparameters);
  if (!loaded && shape.length !== 3) {
    throw badFile(
      hyperparameters.data,
      `${hyperparameters.model} takes images, but the examples have shape [${shape}]; give an ONNX file to --model`,
    );
  }
  const classes = data.classes ?? labelsPerExample(data.train);
  const model = loaded ?? (await buildModel(hyperparameters.model, { ...options, channels: shape[0], classes }));
  const adapt = fitData(model, data, hyperparameters);

  // A program's own `read` may be random or costly, so it is not called here.
  const isOurs = !given.data;
  const facts: Facts = {
    train: await describeSet(data.train, isOurs),
    test: await describeSet(data.test, isOurs),
    classes: classNamesOf(data),
    graph:
      given.model || !given.needsGraph
        ? undefined
        : isBuiltIn
          ? hyperparameters.model
          : await graphDigest(hyperparameters.model, reading),
  };
  const describe = async (): Promise<string[]> => [
    ...describeRoles(model),
    ...(data.notes ?? []),
    ...describeLabels(data, model),
    ...(isOurs ? await describeInputs(data, model, hyperparameters) : []),
    ...model.notes,
  ];
  return { model, data, adapt, facts, describe };
}

function readData(hyperparameters: Hyperparameters, model: Model | undefined): Promise<Data> {
  const side = defaultImageSize(hyperparameters.model);
  const [channels = 3, height = side, width = side] = model?.inputShape.length === 3 ? model.inputShape : [];
  const imageShape = [channels, hyperparameters.imageSize ?? height, hyperparameters.imageSize ?? width] as const;
  return loadData(hyperparameters.data, {
    ...pick(hyperparameters, DATA_SETTINGS),
    imageShape,
    loss: hyperparameters.loss,
    model,
  });
}

/** Files are often sorted by class, so the examples kept are a fixed random choice. */
function limit(data: Data, maxExamples = Infinity): Data {
  const { count } = data.train;
  if (count <= maxExamples) return data;
  return { ...data, train: subset(data.train, permutation(count, seededRandom(count)).subarray(0, maxExamples)) };
}
