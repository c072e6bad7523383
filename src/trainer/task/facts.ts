/**
 * Short summaries of a task's data and graph. Ranks compare them with each other, and a run compares them with its
 * checkpoint's.
 */
import { createHash } from 'node:crypto';
import { bytesOf } from '../arrays.js';
import type { Data, Dataset } from '../data/dataset.js';
import { readWhole } from '../files.js';
import { type Reading, readModel } from '../onnx/read.js';

export interface Facts {
  train: string;
  test: string;
  /** Null where the labels are not one class for each example. */
  classes: readonly string[] | null;
  /** Undefined for a model that a program made, and where no checkpoint needs it. */
  graph?: string;
}

const SAMPLED_FILES = 32;
const SAMPLED_ROWS = 1024;

/** At most `most` indices at even distances. */
export function evenSample(count: number, most: number): Uint32Array {
  const length = Math.min(count, most);
  return Uint32Array.from({ length }, (_, i) => Math.floor((i * count) / length));
}

/** Hashes all labels and a sample of the examples. Images count as files, as decoders may differ between hosts. */
export async function describeSet(dataset: Dataset, readsExamples: boolean): Promise<string> {
  const hash = createHash('sha256').update(bytesOf(dataset.labels));
  for (const input of readsExamples ? [dataset, ...(dataset.otherInputs?.values() ?? [])] : []) {
    for (const index of evenSample(dataset.count, input.fileOf ? SAMPLED_FILES : SAMPLED_ROWS)) {
      hash.update(input.fileOf ? readWhole(input.fileOf(index)) : bytesOf(new Float32Array(await input.read(index))));
    }
  }
  return `${dataset.count} examples of shape [${dataset.shape}] that hash to ${hash.digest('hex').slice(0, 12)}`;
}

/** The names of the classes, or their numbers where they have none. Tokens and pixels are left out, as a vocabulary is large. */
export function classNamesOf({ classes, classNames, train }: Data): readonly string[] | null {
  if (classes === undefined || train.labels.length > train.count) return classNames ?? null;
  return classNames ?? Array.from({ length: classes }, (_, index) => String(index));
}

/** It leaves out weights and names, so that the same model may be exported again. */
export async function graphDigest(path: string, reading: Reading): Promise<string> {
  const { nodes, constants, inputs, weights } = await readModel(path, [], reading);
  const hash = createHash('sha256');
  const numberOf = new Map(
    [...inputs.map(({ name }) => name), ...nodes.flatMap(({ outputs }) => outputs)].map((name, i) => [name, i]),
  );
  for (const { op, attributes, inputs: names } of nodes) {
    hash.update(JSON.stringify([op, attributes, names.map((name) => numberOf.get(name) ?? weights.get(name)?.dims)]));
    for (const name of names) hash.update(constants.get(name)?.bytes ?? '');
  }
  return hash.digest('hex').slice(0, 16);
}
