/** Puts into words what a task is, so that a wrong guess shows before the first step. */
import { product, rangeOf, rangeText } from '../arrays.js';
import { batches } from '../data/batches.js';
import { type Data, type Input, labelsPerExample } from '../data/dataset.js';
import { listed } from '../data/names.js';
import { takesIntegers } from '../data/options.js';
import type { Model } from '../models/api.js';
import { GraphModel } from '../models/graph-model.js';
import { DataType } from '../onnx/graph.js';
import type { Hyperparameters } from '../run/hyperparameters.js';
import { evenSample } from './facts.js';

const MOST_NAMES = 200;
const SAMPLED_VALUES = 1 << 20;
const SAMPLED_EXAMPLES = 256;
/** Inputs beyond these sizes seldom train well at the usual learning rates. */
const LARGEST_USUAL = 20;
const NARROWEST_USUAL = 0.1;

export const counted = (count: number, noun: string, plural = `${noun}s`): string =>
  `${count.toLocaleString('en-US')} ${count === 1 ? noun : plural}`;

export function describeLabels(data: Data, model: Model): string[] {
  const { classes, classNames, train } = data;
  const width = labelsPerExample(train);
  if (classes === undefined) {
    const task = model.loss === 'bce' ? counted(width, 'yes-or-no label') : `${counted(width, 'value')} to predict`;
    return [`task: ${task} for each example, by ${model.loss}`];
  }
  const each =
    width === 1
      ? 'each example'
      : `each of an example's ${width} ${train.labelShape?.length === 1 ? 'tokens' : 'pixels'}`;
  const notes = [
    `task: a class for ${each}, by ${model.loss}`,
    `${counted(classes, 'class', 'classes')}: ${classNames ? listed(classNames, MOST_NAMES) : `0 to ${classes - 1}`}`,
  ];
  if (width === 1 && (model.classes ?? 0) > classes)
    notes.push(`${model.name} has ${model.classes} outputs, of which the data uses ${classes}`);
  return notes;
}

/** Where a file does not list its model's parameters, the user must see whether the right tensors train. */
export function describeRoles(model: Model): string[] {
  const source = model instanceof GraphModel ? model.stateDict : undefined;
  if (!source || source.isListed) return [];
  const floats = [...source.stored].filter(([, { type }]) => type === DataType.float).map(([name]) => name);
  const fixed = [...new Set([...model.buffers.keys(), ...floats])].filter((name) => !model.parameters.has(name));
  return [
    `the file does not list its parameters, so these tensors train: ${listed([...model.parameters.keys()], MOST_NAMES)}`,
    `these do not train: ${listed(fixed, MOST_NAMES) || 'none'}; --freeze adds to them, as a model's own buffers need`,
  ];
}

/** Reads a sample of the training set as the model will get it. */
export async function describeInputs(
  { train, test }: Data,
  model: Model,
  { mean, std, standardize }: Hyperparameters,
): Promise<string[]> {
  const most = Math.min(SAMPLED_EXAMPLES, Math.ceil(SAMPLED_VALUES / product(train.shape)));
  const { value } = await batches(train, [evenSample(train.count, most)], { mean, std }).next();
  const short = (values: readonly number[] = []): string => listed(values.map((each) => Number(each.toPrecision(4))));
  const notes = standardize ? [`standardized by the training set's mean ${short(mean)} and std ${short(std)}`] : [];
  for (const [i, info] of model.inputs.entries()) {
    const [input, ofTest] = [train, test].map((set) => (i === 0 ? set : set.otherInputs?.get(info.name)) as Input);
    const range = rangeOf((i === 0 ? value.batch : value.others[info.name]).data);
    const [divisor, testDivisor] = [input, ofTest].map((each) => each.divisor ?? 255);
    const steps = [
      divisor === 1 ? 'not scaled' : `divided by ${divisor}`,
      ...(testDivisor === divisor
        ? []
        : [`the test set ${testDivisor === 1 ? 'not scaled' : `divided by ${testDivisor}`}`]),
      ...(i === 0 && (mean || std) ? ['normalised'] : []),
    ];
    notes.push(`input "${info.name}": [${input.shape}], ${steps.join(', ')}; a sample runs from ${rangeText(range)}`);
    if (i > 0 || takesIntegers(info)) continue;
    const isLarge = Math.max(-range.least, range.most) > LARGEST_USUAL;
    if (!isLarge && range.most - range.least >= NARROWEST_USUAL) continue;
    const remedy =
      divisor === 1 && range.least >= 0 && range.most > 127 && range.most <= 255 ? '--divide-by 255' : '--divide-by';
    notes.push(
      `warning: that range looks too ${isLarge ? 'wide' : 'narrow'} to train on; ${remedy}, or --mean and --std, or --standardize, scale the inputs`,
    );
  }
  return notes;
}
