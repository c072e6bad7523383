/** Writes a model's weights as the `state_dict` of the PyTorch model that it stands for. */
import { type FileKind, writeOutput } from '../../common/output-file.js';
import { listed } from '../data/names.js';
import { badFile } from '../files.js';
import type { Model } from '../models/api.js';
import { GraphModel } from '../models/graph-model.js';
import { DataType, type Tensor as StoredTensor } from '../onnx/graph.js';
import { CHECKPOINT_KIND, checkpointTensors } from './checkpoint.js';
import { encodeSafetensors, looksLikeSafetensors, type Tensor } from './safetensors.js';

/** PyTorch turns bytes into booleans as it loads them. */
const ARRAYS = new Map<number, new (buffer: ArrayBuffer) => Tensor['data']>([
  [DataType.float, Float32Array],
  [DataType.double, Float64Array],
  [DataType.int32, Int32Array],
  [DataType.int64, BigInt64Array],
  [DataType.uint8, Uint8Array],
  [DataType.bool, Uint8Array],
]);

export const WEIGHTS_KIND: FileKind = {
  name: 'a safetensors file of weights alone',
  recognises: (start) => looksLikeSafetensors(start) && !CHECKPOINT_KIND.recognises(start),
};

function fromStored({ type, dims, bytes }: StoredTensor): Tensor | undefined {
  const Values = ARRAYS.get(type);
  return Values && { data: new Values(bytes.slice().buffer), shape: dims };
}

/** Views of the live weights, and copies of the fixed ones. Throws if a strict `load_state_dict` would miss any. */
export function stateDictOf(model: Model): Map<string, Tensor> {
  const source = model instanceof GraphModel ? model.stateDict : undefined;
  const live = checkpointTensors(model);
  const tensors = new Map([...live].filter(([name]) => !source?.isListed || source.stored.has(name)));
  const missing = [...(source?.missing ?? [])];
  for (const [name, stored] of source?.stored ?? []) {
    const tensor = live.get(name) ?? fromStored(stored);
    if (tensor) tensors.set(name, tensor);
    else missing.push(name);
  }
  if (missing.length > 0) {
    const remedy = source?.isListed
      ? 'optimize=False, and without layers that it never uses'
      : 'do_constant_folding=False';
    throw badFile(
      model.name,
      `lacks ${listed(missing)}, so PyTorch would refuse its exported weights; export the model with ${remedy}`,
    );
  }
  for (const [alias, name] of source?.aliases ?? []) tensors.set(alias, tensors.get(name) as Tensor);
  // PyTorch reads this count only under `momentum=None`, which ONNX cannot express.
  for (const name of [...tensors.keys()].filter((each) => /(^|\.)running_mean$/.test(each))) {
    const counter = name.replace(/running_mean$/, 'num_batches_tracked');
    if (!tensors.has(counter)) tensors.set(counter, { data: new BigInt64Array(1), shape: [] });
  }
  return tensors;
}

/** Writes the present weights as a safetensors file, for PyTorch's `load_state_dict`. */
export function exportWeights(model: Model, path: string): void {
  writeOutput(path, encodeSafetensors({ tensors: stateDictOf(model), metadata: { format: 'pt' } }), {
    concurrent: true,
  });
}
