/** A client's call, as native/api/sealring.h numbers it, and what its core needs to make such calls by itself. */

import type { ReductionOptions } from '../backend/api.js';
import { arithmeticOf, COMPRESSIONS, checkRank } from '../backend/calls/arguments.js';
import { BARRIER, REFUSAL } from '../backend/calls/collectives.js';
import { ELEMENT_TYPES, NATIVE_OPS } from '../backend/calls/element-types.js';
import type { Recipes } from '../backend/calls/recipes.js';
import { describeCall, recordOf } from '../backend/calls/record.js';
import type { CallSpec } from '../backend/calls/spec.js';

const COLLECTIVES = [
  'allreduce',
  'allgather',
  'broadcast',
  'reduce',
  'reduceScatter',
  'gather',
  'scatter',
  'alltoall',
  'barrier',
  'refusal',
] as const;
const TYPES = ELEMENT_TYPES.filter((type) => type !== 'int128');
/** From -1. */
const OPS = ['average', ...NATIVE_OPS] as const;

const ROOTED: readonly string[] = ['broadcast', 'reduce', 'gather', 'scatter'];
const REDUCING: readonly string[] = ['allreduce', 'reduce', 'reduceScatter'];

/** `CallKind` of native/api/client/recipe_shelf.h. */
export interface CallKind {
  collective: number;
  type: number;
  op: number;
  root: number;
  compression: number;
  prescale: number;
  postscale: number;
  tellsLengths: boolean;
}

/** An `Entry` of native/api/client/recipe_shelf.h. */
export interface ShelfEntry {
  blueprint: number;
  least: number;
  most: number;
  evenWords: string;
  unevenWords: string;
  lengthFactor: number;
}

function pick<T>(list: readonly T[], number: number, name: string, first = 0): T {
  const item = list[number - first];
  if (item === undefined) throw new RangeError(`${number} is the number of no ${name}`);
  return item;
}

function specOf(kind: CallKind, counts: number, size: number): CallSpec {
  const collective = pick(COLLECTIVES, kind.collective, 'collective');
  if (collective === 'barrier') return BARRIER.spec;
  if (collective === 'refusal') return REFUSAL.spec;
  const type = pick(TYPES, kind.type, 'type');
  const root = ROOTED.includes(collective) ? checkRank(kind.root, 'root', size) : undefined;
  if (kind.tellsLengths) {
    const call = collective as 'gather' | 'scatter' | 'alltoall';
    const purpose = call === 'alltoall' ? { call, type } : { call, type, root: root ?? 0 };
    return { collective: 'allgather', type: 'uint64', counts, algorithm: 'auto', purpose };
  }
  if (!REDUCING.includes(collective)) return { collective, type, counts, algorithm: 'auto', root };
  const compression = pick(COMPRESSIONS, kind.compression, 'compression');
  if (compression !== 'none' && collective !== 'allreduce') throw new RangeError('only an allreduce takes compression');
  const op: ReductionOptions['op'] = pick(OPS, kind.op, 'op', -1);
  const arithmetic = arithmeticOf(type, { op, compression, prescale: kind.prescale, postscale: kind.postscale });
  return { collective, type, counts, algorithm: 'auto', root, arithmetic };
}

/** `longest` is the elements in the call's longest region. */
export function planCall(recipes: Recipes, size: number, kind: CallKind, longest: number): ShelfEntry {
  const spec = specOf(kind, longest, size);
  const { blueprint, algorithm, least, most } = recipes.offer(spec);
  const record = recordOf({ ...spec, counts: 1 }, size, algorithm);
  return {
    ...{ blueprint, least, most, lengthFactor: record.length },
    evenWords: describeCall({ ...record, length: '{length}' }),
    unevenWords: describeCall({ ...record, length: '{length}', parts: '{parts}' }),
  };
}
