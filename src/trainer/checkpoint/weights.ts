/** Starts a model from pretrained weights: a checkpoint, or a safetensors file with the model's own names. */
import { allFinite, product } from '../arrays.js';
import { listed } from '../data/names.js';
import { badFile } from '../files.js';
import type { Model } from '../models/api.js';
import { MODEL_NAMES } from '../models/index.js';
import type { Hyperparameters } from '../run/hyperparameters.js';
import type { RunState } from './run-state.js';
import type { Tensor } from './safetensors.js';
import { readWeights } from './weight-files.js';
import { namesInFile } from './weight-names.js';

type Weighted = Pick<Model, 'name' | 'parameters' | 'buffers' | 'shapes'>;

const moduleOf = (name: string): string => name.slice(0, name.lastIndexOf('.') + 1);

/** The last layer's weight and what follows it, which have another size for other classes. */
function headOf({ parameters, shapes }: Weighted): string[] {
  const names = [...parameters.keys()];
  const last = names.findLastIndex((name) => (shapes.get(name)?.length ?? 0) > 1);
  return last < 1 ? [] : names.slice(last).filter((name) => moduleOf(name) === moduleOf(names[last]));
}

/** A grey image has the same value in all three channels, so the sum of their filters sees it as they would. */
function forGrey({ data, shape }: Tensor, wanted: readonly number[]): Tensor | undefined {
  if (shape.length !== 4 || shape[1] !== 3 || shape.with(1, 1).join() !== wanted.join()) return undefined;
  const area = shape[2] * shape[3];
  const summed = new Float32Array(product(wanted));
  for (let i = 0; i < data.length; i++) summed[Math.floor(i / (3 * area)) * area + (i % area)] += Number(data[i]);
  return { data: summed, shape: wanted };
}

/** Copies the file's weights into `model`, or throws without touching any. Returns what the user should know. */
export function loadWeights(
  model: Weighted,
  path: string,
  key: Uint8Array | undefined,
  hyperparameters: Pick<Hyperparameters, 'mean' | 'std'> = {},
): string[] {
  const file = readWeights(path, key);
  const { tensors, run } = file;
  const live = new Map([...model.parameters, ...model.buffers]);
  const notes: string[] = [];
  const inFile = namesInFile(model.shapes, file, notes);
  const shapeOf = (name: string): readonly number[] => model.shapes.get(name) ?? [];
  const saved = (name: string): Tensor | undefined => tensors.get(inFile.get(name) ?? '');
  const fits = (name: string): boolean => saved(name)?.shape.join() === shapeOf(name).join();

  const head = headOf(model);
  const fresh = head.every(fits) ? [] : head;
  if (fresh.length > 0) {
    const there = saved(fresh[0]) ? `[${saved(fresh[0])?.shape}]` : 'missing';
    notes.push(`the head starts afresh: ${fresh[0]} is [${shapeOf(fresh[0])}] here, and ${there} in ${path}`);
  }
  const wanted = [...live.keys()].filter((name) => !fresh.includes(name));
  const missing = wanted.filter((name) => !saved(name));
  if (missing.length > 0) {
    throw badFile(
      path,
      `lacks ${missing.length} of the ${live.size} tensors of ${model.name}: ${listed(missing, 3)}; it has ${listed([...tensors.keys()], 3)}`,
    );
  }
  const values = wanted.map((name) => {
    const tensor = saved(name) as Tensor;
    const fitting = fits(name) ? tensor : forGrey(tensor, shapeOf(name));
    if (!fitting)
      throw badFile(
        path,
        `is of another model: "${name}" is [${tensor.shape}] there and [${shapeOf(name)}] in ${model.name}`,
      );
    if (fitting !== tensor) notes.push(`${name} is summed over its three colours, for grey images`);
    const data = fitting.data instanceof Float64Array ? Float32Array.from(fitting.data) : fitting.data;
    if (data instanceof Float32Array && allFinite(data)) return data;
    throw badFile(path, `"${name}" holds values that are not finite floats`);
  });
  const known = new Set(inFile.values());
  const unused = [...tensors.keys()].filter((name) => !known.has(name));
  // Every name of a ResNet is also one of the deeper ResNets of its kind.
  if (MODEL_NAMES.includes(model.name) && unused.some((name) => /(^|\.)layer\d/.test(name))) {
    throw badFile(
      path,
      `is of a deeper model than ${model.name}: it also has ${listed(unused, 3)}; give that model to --model`,
    );
  }
  if (unused.length > 0) notes.push(`not used from ${path}: ${listed(unused)}`);
  for (const [i, name] of wanted.entries()) live.get(name)?.set(values[i]);
  return [
    `starting from ${wanted.length} tensors of ${path}`,
    ...notes,
    ...normalisationNotes(model, run, hyperparameters),
  ];
}

/** Weights are of little use on inputs that are scaled in another way than those they were trained on. */
function normalisationNotes(
  model: Weighted,
  run: RunState | null | undefined,
  now: Pick<Hyperparameters, 'mean' | 'std'>,
): string[] {
  const flags = ({ mean, std }: Pick<Hyperparameters, 'mean' | 'std'>): string =>
    `--mean ${mean ?? 0} --std ${std ?? 1}`;
  if (run?.recipe)
    return flags(run.recipe) === flags(now) ? [] : [`these weights were trained with ${flags(run.recipe)}`];
  if (!MODEL_NAMES.includes(model.name) || now.mean || now.std) return [];
  return [
    "torchvision's weights expect --mean 0.485,0.456,0.406 --std 0.229,0.224,0.225, or for grey images --mean 0.449 --std 0.226",
  ];
}
