/** How a run prepared its inputs and what its outputs mean, as an exported model records it in its metadata. */
import { z } from 'zod';
import { rangeOf } from '../arrays.js';
import type { Data, Input } from '../data/dataset.js';
import { badFile } from '../files.js';
import type { Model } from '../models/api.js';
import type { Hyperparameters } from '../run/hyperparameters.js';
import { classNamesOf, evenSample } from './facts.js';

const KEY = 'sealring.preparation';
const VERSION = 1;
const SAMPLED_EXAMPLES = 256;

const Scaling = z.object({
  /** Of one example: `[channels, height, width]` for images. */
  shape: z.array(z.int().positive()),
  divideBy: z.number().positive(),
  /** Set where the divisor was not given, and the examples were bytes or ran from 0 to 1. */
  storedAs: z.enum(['bytes', 'fractions']).optional(),
});

const Preparation = z.object({
  version: z.literal(VERSION),
  /** In the order of the model's inputs. */
  inputs: z.array(Scaling).min(1),
  /** Of the first input, after `divideBy`. */
  mean: z.array(z.number()).optional(),
  std: z.array(z.number()).optional(),
  /** Of a table. Without a header, a column's name is its number from 1. */
  columns: z
    .object({
      features: z.array(z.string()),
      labels: z.array(z.string()),
      all: z.array(z.string()),
      hasHeader: z.boolean(),
    })
    .optional(),
  loss: z.enum(['cross-entropy', 'mse', 'bce']),
  labels: z.enum(['classes', 'values']),
  classes: z.array(z.string()).nullable(),
  classAxis: z.literal([1, -1]),
});

export type Scaling = z.infer<typeof Scaling>;
export type Preparation = z.infer<typeof Preparation>;

async function scalingOf(input: Input, count: number, isGiven: boolean): Promise<Scaling> {
  const shape = [...input.shape];
  const divideBy = input.divisor ?? ((await input.read(0)) instanceof Uint8Array ? 255 : 1);
  if (isGiven || divideBy !== 1) return { shape, divideBy, storedAs: isGiven ? undefined : 'bytes' };
  const ranges = await Promise.all(
    Array.from(evenSample(count, SAMPLED_EXAMPLES), async (index) => rangeOf(await input.read(index))),
  );
  return {
    shape,
    divideBy,
    storedAs: ranges.every(({ least, most }) => least >= 0 && most <= 1) ? 'fractions' : undefined,
  };
}

/** The metadata for the export of a model that was trained on `data`. */
export async function recordPreparation(
  model: Model,
  data: Data,
  recipe: Hyperparameters,
): Promise<Record<string, string>> {
  const { train, columns } = data;
  const inputs = model.inputs.map(({ name }, i) => (i === 0 ? train : (train.otherInputs?.get(name) as Input)));
  const classes = classNamesOf(data);
  const preparation: Preparation = {
    version: VERSION,
    inputs: await Promise.all(
      inputs.map((input, i) => scalingOf(input, train.count, i === 0 && recipe.divideBy !== undefined)),
    ),
    mean: recipe.mean && [...recipe.mean],
    std: recipe.std && [...recipe.std],
    columns,
    loss: model.loss,
    labels: data.classes === undefined ? 'values' : 'classes',
    classes: classes && [...classes],
    classAxis: model.classAxis,
  };
  return { [KEY]: JSON.stringify(preparation) };
}

/** Undefined for a file that `train` did not write, or wrote before it kept this record. */
export function readPreparation(
  metadata: Readonly<Record<string, string>> | undefined,
  path: string,
): Preparation | undefined {
  const text = metadata?.[KEY];
  if (text === undefined) return undefined;
  let version: unknown;
  try {
    const record = JSON.parse(text);
    version = record.version;
    return Preparation.parse(record);
  } catch {
    const cause =
      Number(version) > VERSION ? `has version ${version}, but this Sealring reads up to ${VERSION}` : 'is damaged';
    throw badFile(path, `its record of how inputs are prepared ${cause}`);
  }
}
