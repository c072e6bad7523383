/** Gives batches the shapes and the kind of labels that a model takes. */
import { SealringError } from '../../backend/index.js';
import { product } from '../arrays.js';
import type { LabelledBatch } from '../data/batches.js';
import { checkLabels, type Data, type Dataset, labelsPerExample } from '../data/dataset.js';
import { takesIntegers } from '../data/options.js';
import { badFile } from '../files.js';
import type { Batch, InputInfo, Inputs, Labels, Model } from '../models/api.js';
import type { Hyperparameters } from '../run/hyperparameters.js';

/** The arguments of a model's `backward` and `score`. */
export interface ModelBatch {
  batch: Inputs;
  labels: Labels;
}

export type Adapter = (batch: LabelledBatch) => ModelBatch;

/** Throws if the data cannot be made to fit the model. */
export function fitData(model: Model, data: Data, hyperparameters: Hyperparameters): Adapter {
  const { train } = data;
  if (
    takesIntegers(model.inputs[0]) &&
    (hyperparameters.mean ||
      hyperparameters.std ||
      hyperparameters.standardize ||
      (hyperparameters.divideBy ?? 1) !== 1)
  ) {
    throw new RangeError(`the input "${model.inputs[0].name}" takes integers, so mean, std and divideBy do not apply`);
  }
  const fitLabels = labelFitter(model, data);
  const fitInputs = inputFitter(model, train, hyperparameters.data);
  return (batch) => ({ batch: fitInputs(batch), labels: fitLabels(batch.labels) });
}

type Takes = Pick<Model, 'name' | 'inputs'>;

/** Throws if the examples of `source` cannot be made to fit the model's inputs. */
export function inputFitter(model: Takes, dataset: Dataset, source: string): (batch: LabelledBatch) => Inputs {
  const shapes = model.inputs.map((info, i) => {
    const input = i === 0 ? dataset : dataset.otherInputs?.get(info.name);
    if (!input)
      throw badFile(source, `has nothing for the input "${info.name}": give a .npz file with an array of that name`);
    return fitShape(input.shape, info, model, source);
  });
  return ({ batch, others = {} }) => {
    const entries = model.inputs.map(({ name }, i): [string, Batch] => {
      const { data, dims } = i === 0 ? batch : others[name];
      return [name, { data, dims: [dims[0], ...shapes[i]] }];
    });
    return entries.length === 1 ? entries[0][1] : Object.fromEntries(entries);
  };
}

/** The model's shape for an example. Images may be flattened, and flat examples folded, but nothing is reordered. */
function fitShape(shape: readonly number[], input: InputInfo, model: Takes, source: string): readonly number[] {
  const fits = (sizes: readonly number[]): boolean =>
    input.shape.length === sizes.length && input.shape.every((size, i) => (size ?? sizes[i]) === sizes[i]);
  // An array of three dimensions was given a channel, which a sequence of vectors does not have.
  if (shape[0] === 1 && fits(shape.slice(1)) && !(shape.length === 1 && model.inputs.length === 1))
    return shape.slice(1);
  if (input.shape.length === 0 || fits(shape)) return shape;
  const length = product(shape);
  const wanted = input.shape.map((size) => size ?? length);
  const squeezed = (sizes: readonly number[]): string => sizes.filter((size) => size !== 1).join();
  const keepsOrder = wanted.length === 1 || shape.length === 1 || squeezed(wanted) === squeezed(shape);
  if (keepsOrder && product(wanted) === length) return wanted;
  const takes = `[${input.shape.map((size) => size ?? 'any')}]${model.inputs.length > 1 ? ` as "${input.name}"` : ''}`;
  throw new SealringError('ERR_INPUT', `${model.name} takes examples of shape ${takes}, but ${source} has [${shape}]`);
}

function labelFitter(model: Model, data: Data): (labels: LabelledBatch['labels']) => Labels {
  const { train, test } = data;
  const width = labelsPerExample(train);
  const { loss, outputShape } = model;
  const outputs =
    outputShape.length > 0 && !outputShape.includes(undefined) ? product(outputShape as number[]) : undefined;
  if (data.classes === undefined) {
    if (loss === 'cross-entropy')
      throw badFile(train.source, 'holds values to predict, which need the loss mse or bce');
    if (outputs === undefined || outputs === width) return (labels) => labels;
    throw badFile(train.source, `has ${width} label(s) for each example, but ${model.name} puts out [${outputShape}]`);
  }
  const classes = model.classes ?? data.classes;
  // Under bce, a lone output says whether an example, or a pixel, is of the second of two classes.
  const isYesOrNo = loss === 'bce' && (classes === 1 || outputs === width);
  const advice =
    classes === 1 && !isYesOrNo && data.classes === 2 ? '; for one output and two classes, give --loss bce' : '';
  for (const set of [train, test]) checkLabels(set, isYesOrNo ? 2 : classes, model.name, advice);
  if (loss === 'cross-entropy') return (labels) => labels;
  if (isYesOrNo) return (labels) => Float32Array.from(labels, (label) => Math.max(0, label));
  if (width > 1)
    throw badFile(train.source, `holds a class for each pixel or token, which needs cross-entropy, not ${loss}`);
  return (labels) => oneHot(labels, classes);
}

function oneHot(labels: ArrayLike<number>, classes: number): Float32Array {
  const targets = new Float32Array(labels.length * classes);
  for (let i = 0; i < labels.length; i++) targets[i * classes + labels[i]] = 1;
  return targets;
}
