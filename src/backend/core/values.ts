/** The values that commands take and give, in the format of native/commands/value.h. */

const [NOTHING, FLAG, NUMBER, ID, TEXT, BYTES, LIST, RECORD, OBJECT] = Array.from({ length: 9 }, (_, kind) => kind);
/** A kind and a length. */
const HEAD_BYTES = 5;

/** Makes what stands for one of the core's objects, from its handle and the names of its methods. */
export type ObjectMaker = (handle: number, methods: readonly string[]) => unknown;

let scratch = Buffer.alloc(64 * 1024);
let filled = 0;
/** Earlier, smaller scratch buffers. Their bytes may still be lent, so they are wiped only when no loan is left. */
const outgrown: Buffer[] = [];

/** Makes room for `bytes` more, and gives where they begin. */
function reserve(bytes: number): number {
  if (filled + bytes > scratch.length) {
    const larger = Buffer.alloc(2 * (filled + bytes));
    scratch.copy(larger);
    outgrown.push(scratch);
    scratch = larger;
  }
  filled += bytes;
  return filled - bytes;
}

/** Gives the value's kind. */
function writeBody(value: unknown): number {
  if (value === undefined || value === null) return NOTHING;
  if (typeof value === 'boolean') {
    const at = reserve(1);
    scratch[at] = Number(value);
    return FLAG;
  }
  if (typeof value === 'number' || typeof value === 'bigint') {
    const at = reserve(8);
    if (typeof value === 'number') scratch.writeDoubleLE(value, at);
    else scratch.writeBigUInt64LE(value, at);
    return typeof value === 'number' ? NUMBER : ID;
  }
  if (typeof value === 'string') {
    const at = reserve(Buffer.byteLength(value));
    scratch.write(value, at);
    return TEXT;
  }
  if (ArrayBuffer.isView(value)) {
    const at = reserve(value.byteLength);
    // Asking a short array for its buffer would copy it, and it may be a key.
    scratch.set(
      value instanceof Uint8Array ? value : new Uint8Array(value.buffer, value.byteOffset, value.byteLength),
      at,
    );
    return BYTES;
  }
  const isList = Array.isArray(value);
  for (const item of isList ? value : Object.entries(value).flat()) write(item);
  return isList ? LIST : RECORD;
}

function write(value: unknown): void {
  const head = reserve(HEAD_BYTES);
  const kind = writeBody(value);
  scratch[head] = kind;
  scratch.writeUInt32LE(filled - head - HEAD_BYTES, head + 1);
}

/** Lends the value's bytes to `use`, and wipes them afterwards. */
export function withEncoded<Result>(value: unknown, use: (bytes: Buffer) => Result): Result {
  // A plug-in's command is encoded again, inside one of the core's.
  const start = filled;
  try {
    write(value);
    return use(scratch.subarray(start, filled));
  } finally {
    scratch.fill(0, start, filled);
    filled = start;
    while (start === 0 && outgrown.length > 0) outgrown.pop()?.fill(0);
  }
}

function readAll(bytes: Buffer, makeObject?: ObjectMaker): unknown[] {
  const values: unknown[] = [];
  for (let at = 0; at < bytes.length; ) {
    const end = at + HEAD_BYTES + bytes.readUInt32LE(at + 1);
    values.push(readBody(bytes[at], bytes.subarray(at + HEAD_BYTES, end), makeObject));
    at = end;
  }
  return values;
}

function readBody(kind: number, body: Buffer, makeObject?: ObjectMaker): unknown {
  if (kind === NOTHING) return undefined;
  if (kind === FLAG) return body[0] !== 0;
  if (kind === NUMBER) return body.readDoubleLE();
  if (kind === TEXT) return body.toString();
  if (kind === BYTES) return new Uint8Array(body);
  const items = readAll(body, makeObject);
  if (kind === OBJECT) return makeObject?.(items[0] as number, items.slice(1) as string[]);
  if (kind === LIST) return items;
  return Object.fromEntries(items.flatMap((item, index) => (index % 2 === 0 ? [[item, items[index + 1]]] : [])));
}

export const decode = (bytes: Uint8Array, makeObject?: ObjectMaker): unknown =>
  readAll(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length), makeObject)[0];
