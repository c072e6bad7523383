/**
 * Builds the call with which a joined rank takes part without changing the result, from the record of the call that its
 * peers are making.
 */

import { SealringError } from '../../common/errors.js';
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
import { broadcastObject } from '../calls/objects.js';
import { type CallRecord, describeCall } from '../calls/record.js';
import { sparseAllreduce } from '../calls/sparse.js';
import { type CallSpec, uniform } from '../calls/spec.js';
import { inContext, type Member, type Transfer } from '../calls/transfer.js';
import { algorithmNames } from '../planner/algorithms/index.js';
import { evenParts } from '../planner/plan/lengths.js';

/** A limit is needed because a peer's record decides how much is allocated here. */
const LARGEST_NEUTRAL_BYTES = 2 ** 32;

function zeros(type: ElementType, count: number): TypedArray {
  if (!ELEMENT_TYPES.includes(type) || type === 'int128') throw new RangeError('there is no such type');
  if (!Number.isSafeInteger(count)) throw new RangeError('it has no length');
  if (count * bytesOf(type) <= LARGEST_NEUTRAL_BYTES) return newArray(type, count);
  throw new RangeError(`the limit is ${LARGEST_NEUTRAL_BYTES} bytes`);
}

function neutral(type: ElementType, count: number, { op, prescale }: Arithmetic): TypedArray {
  const array = zeros(type, count);
  if (op !== 'product' && op !== 'min' && op !== 'max' && op !== 'band' && op !== 'land') return array;
  if (prescale !== 1) throw new RangeError(`op ${op} has no neutral value under a prescale`);
  if (isFloat(type)) {
    const value = op === 'product' ? 1 : op === 'min' ? Number.POSITIVE_INFINITY : Number.NEGATIVE_INFINITY;
    return (array as Float64Array).fill(type === 'float16' || type === 'bfloat16' ? halfBits(value, type) : value);
  }
  const span = 1n << BigInt(8 * bytesOf(type));
  const least = type.startsWith('u') ? 0n : -span / 2n;
  const value = { product: 1n, min: least + span - 1n, max: least, band: -1n, land: 1n }[op];
  return bytesOf(type) === 8 ? (array as BigInt64Array).fill(value) : (array as Int32Array).fill(Number(value));
}

function checkRoot({ rank, size }: Member, root = -1): number {
  if (root === rank) throw new RangeError('it is the root');
  if (Number.isInteger(root) && root >= 0 && root < size) return root;
  throw new RangeError('there is no such root');
}

/** A call of one transfer, which the record describes in full. */
function singleTransfer(member: Member, record: CallRecord): Transfer<unknown> {
  const { collective, type, length, algorithm, purpose } = record;
  if (collective === 'barrier') return collectives.BARRIER;
  if (!['allreduce', 'reduce', 'reduceScatter', 'broadcast'].includes(collective)) throw needsEveryRank();
  if (!algorithmNames(collective).includes(algorithm)) throw new RangeError('there is no such algorithm');
  const root = collective === 'broadcast' || collective === 'reduce' ? checkRoot(member, record.root) : undefined;
  const arithmetic = collective === 'broadcast' ? undefined : arithmeticOf(type, record.arithmetic ?? {});
  const input = arithmetic ? neutral(type, length, arithmetic) : zeros(type, length);
  const parts = collective === 'reduceScatter' ? evenParts(length, member.size) : undefined;
  const output = parts ? zeros(type, parts[member.rank]) : input;
  const counts = parts ? uniform(parts) : length;
  const spec: CallSpec = { collective, type, counts, algorithm, root, arithmetic, purpose };
  return { spec, input, output, result: output };
}

const needsEveryRank = (): Error => new RangeError('it needs every rank');

/**
 * A call of several transfers is recognised by the purpose of its first transfer. This rank then makes the same call
 * with nothing to contribute.
 */
function answerTo(member: Member, record: CallRecord): Transfer<unknown> {
  const { purpose } = record;
  switch (purpose?.call) {
    case undefined:
      return singleTransfer(member, record);
    case 'refusal':
      return collectives.REFUSAL;
    case 'adasum':
      return adasum(member, zeros(purpose.type, purpose.length), purpose.type, { postscale: purpose.scale });
    case 'allgather':
      return collectives.allgather(member, zeros(purpose.type, 0), {
        algorithm: purpose.algorithm as AllgatherAlgorithm,
      });
    case 'gather':
      return collectives.gather(member, zeros(purpose.type, 0), { root: checkRoot(member, purpose.root) });
    case 'sparseAllreduce': {
      const rows = { indices: zeros(purpose.indices, 0), values: zeros(purpose.type, 0) } as Sparse;
      return sparseAllreduce(member, rows, { op: purpose.op } as SparseOptions);
    }
    case 'broadcastObject':
      return broadcastObject(member, undefined, { root: checkRoot(member, purpose.root) });
    default:
      throw needsEveryRank();
  }
}

/**
 * The answer to a peer's record. The record and `name` are both JSON. Throws `ERR_MISMATCH` for a call that needs this
 * rank's data, or whose result would go only to this rank.
 */
export function neutralCall(member: Member, json: string, name?: string): Transfer<unknown> {
  let description = 'a call that cannot be read';
  try {
    const record: CallRecord = JSON.parse(json);
    description = describeCall(record);
    const answer = answerTo(member, record);
    return record.context === undefined ? answer : inContext(answer, String(record.context));
  } catch (cause) {
    const call = name === undefined ? description : `${name}, ${description}`;
    const message = `rank ${member.rank} has joined and cannot answer ${call}: ${(cause as Error).message}`;
    throw new SealringError('ERR_MISMATCH', message, { cause });
  }
}
