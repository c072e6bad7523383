import { createHash } from 'node:crypto';
import { SealringError, type TypedArray } from '../../backend/index.js';
import { optionCheck } from '../../common/options.js';
import { type FileKind, writeOutput } from '../../common/output-file.js';
import { bytesOf } from '../arrays.js';
import { badFile, readWhole } from '../files.js';
import type { Model } from '../models/api.js';
import { decodeSafetensors, encodeSafetensors, looksLikeSafetensors, type Tensor } from './safetensors.js';
import { isSealed, seal, unseal } from './seal.js';

const FORMAT = 'sealring-checkpoint';
const VERSION = 1;

export interface Checkpoint<State = unknown> {
  tensors: Map<string, Tensor>;
  /** Anything that JSON holds, such as the place in the data. */
  state: State;
}

export interface CheckpointOptions {
  /** 32 bytes that seal the file, as `readKeyFile` returns. */
  key?: Uint8Array;
}

/** The live arrays of a model under their own names, and of an optimizer under `optimizer.<slot>.<name>`. */
export function checkpointTensors(
  model: Pick<Model, 'parameters' | 'buffers' | 'shapes'>,
  optimizer?: { state: ReadonlyMap<string, TypedArray> },
): Map<string, Tensor> {
  const tensors = new Map<string, Tensor>();
  for (const [name, data] of [...model.parameters, ...model.buffers]) {
    tensors.set(name, { data, shape: model.shapes.get(name) ?? [data.length] });
  }
  for (const [name, data] of optimizer?.state ?? []) {
    const owner = tensors.get(name.slice(name.indexOf('.') + 1));
    tensors.set(`optimizer.${name}`, { data, shape: owner?.data.length === data.length ? owner.shape : [data.length] });
  }
  return tensors;
}

/** SHA-256 over `prefix` and the tensors' names and bytes, in the order of the names. */
export function digestOf(tensors: ReadonlyMap<string, Tensor>, prefix = ''): string {
  const hash = createHash('sha256').update(prefix);
  for (const name of [...tensors.keys()].sort()) hash.update(name).update(bytesOf((tensors.get(name) as Tensor).data));
  return hash.digest('hex');
}

/** The pieces of a checkpoint's file. */
export function encodeCheckpoint({ tensors, state }: Checkpoint, key: Uint8Array | undefined): Iterable<Uint8Array> {
  const json = JSON.stringify(state ?? null);
  const metadata = { format: FORMAT, version: String(VERSION), state: json, sha256: digestOf(tensors, json) };
  const pieces = encodeSafetensors({ tensors, metadata });
  return key ? seal(pieces, key) : pieces;
}

const checkOptions = optionCheck<CheckpointOptions>('a checkpoint', ['key'], { aliases: { checkpointKey: 'key' } });

/** Replaces `path` atomically. */
export function saveCheckpoint(path: string, checkpoint: Checkpoint, options: CheckpointOptions = {}): void {
  checkOptions(options);
  writeOutput(path, encodeCheckpoint(checkpoint, options.key));
}

/** Reads a checkpoint, and refuses one that is damaged, or whose seal does not fit the key. */
export function loadCheckpoint<State = unknown>(path: string, options: CheckpointOptions = {}): Checkpoint<State> {
  checkOptions(options);
  return decodeCheckpoint(readWhole(path), path, options.key);
}

export function decodeCheckpoint<State>(bytes: Buffer, path: string, key: Uint8Array | undefined): Checkpoint<State> {
  if (isSealed(bytes) && !key)
    throw new SealringError('ERR_AUTH', `${path}: is sealed; give its key (--checkpoint-key)`);
  // Otherwise anyone who can write the file could swap in weights of their own.
  if (!isSealed(bytes) && key) throw new SealringError('ERR_AUTH', `${path}: a key was given, but it is not sealed`);
  const { tensors, metadata } = decodeSafetensors(key ? unseal(bytes, key, path) : bytes, path);
  if (metadata.format !== FORMAT)
    throw badFile(path, 'is a safetensors file, but not a Sealring checkpoint; --weights takes its weights alone');
  if (metadata.version !== String(VERSION)) {
    throw badFile(path, `has format version ${metadata.version}, but this Sealring reads version ${VERSION}`);
  }
  if (typeof metadata.state !== 'string' || metadata.sha256 !== digestOf(tensors, metadata.state)) {
    throw badFile(path, 'is damaged: its content does not match its SHA-256');
  }
  return { tensors, state: JSON.parse(metadata.state) };
}

/** Copies saved tensors into live ones, or throws without touching any if the two sets differ. */
export function restoreTensors(
  live: ReadonlyMap<string, Tensor>,
  saved: ReadonlyMap<string, Tensor>,
  path: string,
): void {
  const describe = (tensor?: Tensor): string =>
    tensor ? `${tensor.data[Symbol.toStringTag]} [${tensor.shape}]` : 'missing';
  for (const name of [...live.keys(), ...saved.keys()]) {
    const [here, there] = [describe(live.get(name)), describe(saved.get(name))];
    if (here === there) continue;
    throw badFile(path, `is of another model or optimizer: "${name}" is ${there} in the file and ${here} in this run`);
  }
  for (const [name, { data }] of live) bytesOf(data).set(bytesOf((saved.get(name) as Tensor).data));
}

/** Tells a checkpoint, plain or sealed, from any other file. */
export const CHECKPOINT_KIND: FileKind = {
  name: 'a Sealring checkpoint',
  recognises: (start) => isSealed(start) || (looksLikeSafetensors(start) && start.includes(`"format":"${FORMAT}"`)),
};
