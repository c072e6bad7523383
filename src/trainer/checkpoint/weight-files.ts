/** Reads what `--weights` names: a checkpoint, a safetensors file, the index of several, or a folder with one of those. */
import { existsSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { z } from 'zod';
import { readTextFile } from '../../common/text-file.js';
import { list } from '../data/listing.js';
import { listed } from '../data/names.js';
import { badFile, readWhole } from '../files.js';
import { CHECKPOINT_KIND, decodeCheckpoint } from './checkpoint.js';
import { BEST_PREFIX, type RunState } from './run-state.js';
import { decodeSafetensors, looksLikeSafetensors, type Safetensors } from './safetensors.js';
import { isSealed } from './seal.js';

export interface SavedWeights extends Safetensors {
  /** Of a checkpoint. */
  run?: RunState | null;
}

const INDEX = /\.index\.json$/i;
const Index = z.object({ weight_map: z.record(z.string(), z.string()) });

const isWeight = (name: string): boolean => !/^optimizer\.|(^|\.)(num_batches_tracked|position_ids)$/.test(name);

/** The file that a folder stands for. */
export function findWeights(path: string): string {
  if (!existsSync(path) || !statSync(path).isDirectory()) return path;
  const { files } = list(path);
  const patterns = [
    /^checkpoint\.safetensors$/,
    /\.safetensors\.index\.json$/,
    /^model\.safetensors$/,
    /\.safetensors$/,
  ];
  const found = patterns.map((pattern) => files.filter((name) => pattern.test(name))).find(({ length }) => length > 0);
  if (found?.length === 1) return join(path, found[0]);
  throw badFile(path, found ? `holds ${listed(found)}: give one of them` : 'holds no safetensors file');
}

/** The file of each tensor that an index lists. */
function readIndex(path: string): Map<string, string> {
  const text = readTextFile(path);
  try {
    const shards = Object.entries(Index.parse(JSON.parse(text)).weight_map);
    return new Map(shards.map(([name, file]) => [name, join(dirname(path), file)]));
  } catch {
    throw badFile(path, 'is not an index of safetensors files: it has no "weight_map"');
  }
}

/** Every file that `readWeights` opens. */
export const weightFiles = (path: string): string[] =>
  INDEX.test(path) ? [path, ...new Set(readIndex(path).values())] : [path];

function readShards(path: string): SavedWeights {
  const shardOf = readIndex(path);
  const all: SavedWeights = { tensors: new Map(), metadata: {} };
  for (const shard of new Set(shardOf.values())) {
    const { tensors, metadata } = readWeights(shard, undefined);
    for (const [name, tensor] of tensors) if (shardOf.get(name) === shard) all.tensors.set(name, tensor);
    Object.assign(all.metadata, metadata);
  }
  const lost = [...shardOf].find(([name]) => isWeight(name) && !all.tensors.has(name));
  if (lost) throw badFile(lost[1], `lacks "${lost[0]}", which ${path} says that it holds`);
  return all;
}

export function readWeights(path: string, key: Uint8Array | undefined): SavedWeights {
  if (INDEX.test(path)) return readShards(path);
  const bytes = readWhole(path);
  if (CHECKPOINT_KIND.recognises(bytes.subarray(0, 1 << 20))) {
    const { tensors, state } = decodeCheckpoint<RunState | null>(bytes, path, isSealed(bytes) ? key : undefined);
    return {
      tensors: new Map([...tensors].filter(([name]) => isWeight(name) && !name.startsWith(BEST_PREFIX))),
      metadata: {},
      run: state,
    };
  }
  if (!looksLikeSafetensors(bytes) && /\.(pth?|bin|ckpt|pkl)$/i.test(path)) {
    throw badFile(
      path,
      'is a PyTorch file: convert it with safetensors.torch.save_file(torch.load(path), "weights.safetensors")',
    );
  }
  if (/\.onnx$/i.test(path)) throw badFile(path, 'is an ONNX model, which holds its own weights: give it to --model');
  if (bytes.toString('latin1', 0, 23) === 'version https://git-lfs') {
    throw badFile(path, 'is a Git LFS pointer, not the weights: run `git lfs pull`');
  }
  return decodeSafetensors(bytes, path, isWeight);
}
