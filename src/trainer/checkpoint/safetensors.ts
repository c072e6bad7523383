/** The safetensors format: the header's length in 8 bytes, a JSON header, then little-endian data. */
import type { TypedArray } from '../../backend/index.js';
import { bytesOf, halfToFloat, product } from '../arrays.js';
import { badFile } from '../files.js';

export interface Tensor {
  data: TypedArray;
  shape: readonly number[];
}

export interface Safetensors {
  tensors: Map<string, Tensor>;
  metadata: Record<string, string>;
}

const DTYPES = new Map<unknown, { new (length: number): TypedArray; BYTES_PER_ELEMENT: number }>([
  ['F32', Float32Array],
  ['F64', Float64Array],
  ['I32', Int32Array],
  ['I64', BigInt64Array],
  ['U8', Uint8Array],
]);

/** Pretrained weights come in these too. They are read as float32, and never written. */
const WIDENINGS = new Map<unknown, (bits: Uint16Array) => Float32Array>([
  ['F16', (bits) => new Float32Array(bits).map(halfToFloat)],
  ['BF16', (bits) => new Float32Array(new Uint32Array(bits).map((value) => value << 16).buffer)],
]);

const METADATA = '__metadata__';

/** The pieces of the file. Tensors are not copied. */
export function encodeSafetensors({ tensors, metadata }: Safetensors): Uint8Array[] {
  let end = 0;
  const entries = [...tensors].map(([name, { data, shape }]) => {
    const dtype = [...DTYPES].find(([, type]) => data instanceof type)?.[0];
    if (!dtype) throw new TypeError(`"${name}" is a ${data.constructor.name}, which a checkpoint cannot hold`);
    if (product(shape) !== data.length) {
      throw new RangeError(`"${name}" has shape [${shape}], but holds ${data.length} values`);
    }
    end += data.byteLength;
    return [name, { dtype, shape, data_offsets: [end - data.byteLength, end] }];
  });
  const json = Buffer.from(JSON.stringify(Object.fromEntries([[METADATA, metadata], ...entries])));
  const header = Buffer.alloc(8 + Math.ceil(json.length / 8) * 8, ' ');
  header.writeBigUInt64LE(BigInt(header.length - 8));
  json.copy(header, 8);
  return [header, ...[...tensors.values()].map(({ data }) => bytesOf(data))];
}

export function looksLikeSafetensors(start: Buffer): boolean {
  return start.toString('latin1', 8, 9) === '{';
}

/** `isWanted` picks tensors by name, so that the others may be of any type. */
export function decodeSafetensors(
  bytes: Buffer,
  path: string,
  isWanted: (name: string) => boolean = () => true,
): Safetensors {
  if (bytes.length < 9) throw badFile(path, `is truncated: it has only ${bytes.length} bytes`);
  if (!looksLikeSafetensors(bytes)) throw badFile(path, 'is not a safetensors file');
  const dataStart = 8 + Number(bytes.readBigUInt64LE());
  if (dataStart > bytes.length) throw badFile(path, 'is truncated inside its header');
  let header: Record<string, unknown>;
  try {
    header = JSON.parse(bytes.toString('utf8', 8, dataStart));
  } catch {
    throw badFile(path, 'is damaged: its header is not JSON');
  }
  const { [METADATA]: metadata, ...entries } = header;
  const body = bytes.subarray(dataStart);
  const tensors = Object.entries(entries)
    .filter(([name]) => isWanted(name))
    .map(([name, entry]) => [name, decodeTensor(entry, body, name, path)] as const);
  return { tensors: new Map(tensors), metadata: (metadata ?? {}) as Record<string, string> };
}

function decodeTensor(entry: unknown, body: Buffer, name: string, path: string): Tensor {
  const { dtype, shape, data_offsets: offsets } = (entry ?? {}) as Record<string, unknown>;
  const areCounts = (list: unknown): list is number[] =>
    Array.isArray(list) && list.every((count) => Number.isSafeInteger(count) && count >= 0);
  const widen = WIDENINGS.get(dtype);
  const type = widen ? Uint16Array : DTYPES.get(dtype);
  if (!type) throw badFile(path, `tensor "${name}" has type ${dtype}, where F32, F16 or BF16 is expected`);
  if (!areCounts(shape) || !areCounts(offsets) || offsets[1] - offsets[0] !== product(shape) * type.BYTES_PER_ELEMENT) {
    throw badFile(path, `is damaged: the shape and the offsets of tensor "${name}" do not agree`);
  }
  if (offsets[1] > body.length) throw badFile(path, `is truncated inside tensor "${name}"`);
  const data = new type(product(shape));
  bytesOf(data).set(body.subarray(offsets[0], offsets[1]));
  return { data: widen ? widen(data as Uint16Array) : data, shape };
}
