/** Reads a stored tensor in any of its three forms: raw bytes, a list of numbers, or part of another file. */
import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { open } from 'node:fs/promises';
import { isAbsolute, join, normalize, sep } from 'node:path';
import { product } from '../arrays.js';
import { DataType, type Tensor, tensorOf } from './graph.js';
import type { WireTensor } from './schema.js';

const EXTERNAL = 1;
const BYTES_BY_TYPE: readonly number[] = [0, 4, 1, 1, 2, 2, 4, 8, 0, 1, 2, 8, 4, 8, 0, 0, 2];

/** The folder of a model's file, in which its external data lies. */
export class ModelFolder {
  private readonly digests = new Map<string, string>();

  constructor(readonly path: string) {}

  /** Many tensors share one file, which is hashed once. */
  async sha1Of(file: string): Promise<string> {
    if (!this.digests.has(file)) {
      const hash = createHash('sha1');
      for await (const piece of createReadStream(file)) hash.update(piece);
      this.digests.set(file, hash.digest('hex'));
    }
    return this.digests.get(file) as string;
  }
}

async function externalBytes(wire: WireTensor, size: number, folder: ModelFolder): Promise<Uint8Array> {
  const entries = new Map(wire.external.map(({ key, value }) => [key, value]));
  const location = entries.get('location') ?? '';
  if (location === '' || isAbsolute(location) || normalize(location).split(sep)[0] === '..') {
    throw new Error(`the external data of "${wire.name}" must lie in the model's folder, not at "${location}"`);
  }
  const path = join(folder.path, location);
  const offset = Number(entries.get('offset') ?? 0);
  if (!Number.isSafeInteger(offset) || offset < 0 || Number(entries.get('length') ?? size) !== size) {
    throw new Error(`the offset or length of "${wire.name}" in ${path} does not fit its ${size} bytes`);
  }
  const file = await open(path).catch((cause: NodeJS.ErrnoException) => {
    throw new Error(`"${wire.name}" is stored in ${path}, which cannot be opened (${cause.code})`);
  });
  try {
    const truncated = new Error(`${path} is truncated: "${wire.name}" needs ${size} bytes from offset ${offset}`);
    if ((await file.stat()).size < offset + size) throw truncated;
    const bytes = new Uint8Array(size);
    if ((await file.read(bytes, 0, size, offset)).bytesRead < size) throw truncated;
    // The standard's checksum is of the whole file. Some writers give that of the tensor's own bytes.
    const checksum = entries.get('checksum')?.toLowerCase();
    if (!checksum || checksum === (await folder.sha1Of(path))) return bytes;
    if (checksum === createHash('sha1').update(bytes).digest('hex')) return bytes;
    throw new Error(`${path} is damaged: it does not match the SHA-1 checksum that "${wire.name}" has for it`);
  } finally {
    await file.close();
  }
}

function listedValues(wire: WireTensor, width: number): ArrayBufferView {
  if (wire.type === DataType.float) return Float32Array.from(wire.floats);
  if (wire.type === DataType.double) return Float64Array.from(wire.doubles);
  if (width === 8) return BigInt64Array.from(wire.int64s, (value) => BigInt(value.toString()));
  return new (width === 4 ? Int32Array : width === 2 ? Int16Array : Int8Array)(wire.int32s);
}

export async function readTensor(wire: WireTensor, folder: ModelFolder): Promise<Tensor> {
  const dims = wire.dims.map(Number);
  const width = BYTES_BY_TYPE[wire.type];
  if (!width) throw new Error(`"${wire.name}" has element type ${wire.type}, which is not supported`);
  const size = product(dims) * width;
  if (wire.location === EXTERNAL) return tensorOf(wire.type, await externalBytes(wire, size, folder), dims);
  // Raw bytes are copied, because their place in the file is not aligned.
  const data = wire.raw.length > 0 ? new Uint8Array(wire.raw) : listedValues(wire, width);
  if (data.byteLength !== size) {
    throw new Error(`"${wire.name}" of shape [${dims.join(', ')}] needs ${size} bytes, but has ${data.byteLength}`);
  }
  return tensorOf(wire.type, data, dims);
}
