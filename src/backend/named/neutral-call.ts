/** From the description of a call that peers are making, the call with which a joined rank changes nothing. */

import { SealringError } from '../../common/errors.js';
import { algorithmNames } from '../algorithms/index.js';
import type { AllgatherAlgorithm, Sparse, SparseOptions, TypedArray } from '../api.js';
import { adasum } from '../calls/adasum.js';
import { arithmeticOf } from '../calls/arguments.js';
import * as collectives from '../calls/collectives.js';
import {
  type Arithmetic,
  bytesOf,
  ELEMENT_TYPES,
  type ElementType,
  isFloat,
  newArray,
} from '../calls/element-types.js';
import { halfBits } from '../calls/halves.js';
import { evenParts } from '../calls/lengths.js';
import { broadcastObject } from '../calls/objects.js';
import type { Member, Round } from '../calls/round.js';
import { sparseAllreduce } from '../calls/sparse.js';
import { type CallSpec, uniform } from '../calls/spec.js';

/** A peer's word decides how much is allocated here. */
const LARGEST_STAND_IN_BYTES = 2 ** 32;

const TYPE = `(${ELEMENT_TYPES.filter((type) => type !== 'int128')
  .join('|')
  .replace(/[()]/g, '\\$&')})`;
const PLAIN = new RegExp(
  `^(?:(a group of [\\w +]+), by )?(allreduce|reduce|reduceScatter|broadcast) of (\\d+) ${TYPE} \\(([^()]*)\\)$`,
);

function zeros(type: ElementType, count: number): TypedArray {
  if (count * bytesOf(type) <= LARGEST_STAND_IN_BYTES) return newArray(type, count);
  throw new RangeError(`the limit is ${LARGEST_STAND_IN_BYTES} bytes`);
}

function neutral(type: ElementType, count: number, { op, prescale }: Arithmetic): TypedArray {
  const array = zeros(type, count);
  if (op === 'sum' || op === 'average') return array;
  if (prescale !== 1) throw new RangeError(`op ${op} has no neutral value under a prescale`);
  if (isFloat(type)) {
    const value = { product: 1, min: Number.POSITIVE_INFINITY, max: Number.NEGATIVE_INFINITY }[op];
    return (array as Float64Array).fill(type === 'float16' || type === 'bfloat16' ? halfBits(value, type) : value);
  }
  const span = 1n << BigInt(8 * bytesOf(type));
  const least = type.startsWith('u') ? 0n : -span / 2n;
  const value = { product: 1n, min: least + span - 1n, max: least }[op];
  return bytesOf(type) === 8 ? (array as BigInt64Array).fill(value) : (array as Int32Array).fill(Number(value));
}

function checkRoot({ rank, size }: Member, root: number): number {
  if (root === rank) throw new RangeError('it is the root');
  if (Number.isInteger(root) && root >= 0 && root < size) return root;
  throw new RangeError('there is no such root');
}

function plain(member: Member, [purpose, name, length, typeName, list]: string[]): Round<unknown> {
  const collective = name as 'allreduce' | 'reduce' | 'reduceScatter' | 'broadcast';
  const [type, count] = [typeName as ElementType, Number(length)];
  const details = Object.fromEntries(list.split(', ').map((detail) => detail.split(' ')));
  const { op, compression, algorithm } = details;
  if (!algorithmNames(collective).includes(algorithm)) throw new RangeError('there is no such algorithm');
  const root =
    collective === 'broadcast' || collective === 'reduce' ? checkRoot(member, Number(details.root)) : undefined;
  const [prescale, postscale] = [details.prescale, details.postscale].map((scale) => Number(scale ?? 1));
  const arithmetic =
    collective === 'broadcast' ? undefined : arithmeticOf(type, { op, compression, prescale, postscale });
  const input = arithmetic ? neutral(type, count, arithmetic) : zeros(type, count);
  const parts = collective === 'reduceScatter' ? evenParts(count, member.size) : undefined;
  const output = parts ? zeros(type, parts[member.rank]) : input;
  const spec: CallSpec = {
    collective,
    type,
    counts: parts ? uniform(parts) : count,
    algorithm,
    root,
    arithmetic,
    purpose,
  };
  return { spec, input, output, result: output };
}

const empty = (type: string): TypedArray => newArray(type as ElementType, 0);

/** Calls of several rounds are known by the purpose of their first, and made afresh with nothing to give. */
const FORMS: [RegExp, (member: Member, fields: string[]) => Round<unknown>][] = [
  [PLAIN, plain],
  [/^barrier$/, () => collectives.BARRIER],
  [
    new RegExp(`^adasum of (\\d+) ${TYPE} times (\\S+), by alltoall `),
    (member, [count, type, scale]) =>
      adasum(member, zeros(type as ElementType, Number(count)), type as ElementType, { postscale: Number(scale) }),
  ],
  [
    new RegExp(`^allgather of ${TYPE}(?: by (\\S+))?: the lengths, `),
    (member, [type, algorithm]) =>
      collectives.allgather(member, empty(type), { algorithm: algorithm as AllgatherAlgorithm }),
  ],
  [
    new RegExp(`^gather of ${TYPE} to root (\\d+): the lengths, `),
    (member, [type, root]) => collectives.gather(member, empty(type), { root: checkRoot(member, Number(root)) }),
  ],
  [
    new RegExp(`^sparseAllreduce of ${TYPE} at ${TYPE} with op (\\w+): the lengths, `),
    (member, [values, indices, op]) =>
      sparseAllreduce(member, { indices: empty(indices), values: empty(values) } as Sparse, { op } as SparseOptions),
  ],
  [
    /^broadcastObject from root (\d+): the lengths, /,
    (member, [root]) => broadcastObject(member, undefined, { root: checkRoot(member, Number(root)) }),
  ],
];

/** Throws `ERR_MISMATCH` for a call that needs this rank's data, or whose result would be lost with it. */
export function standIn(member: Member, description: string, name?: string): Round<unknown> {
  try {
    for (const [pattern, make] of FORMS) {
      const match = pattern.exec(description);
      if (match) return make(member, match.slice(1));
    }
    throw new RangeError('it needs every rank');
  } catch (cause) {
    const call = name === undefined ? description : `${JSON.stringify(name)}, ${description}`;
    const message = `rank ${member.rank} has joined and cannot stand in for ${call}: ${(cause as Error).message}`;
    throw new SealringError('ERR_MISMATCH', message, { cause });
  }
}
