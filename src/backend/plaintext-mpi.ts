/** MPI's own collectives, unencrypted: the baseline of the benchmarks. Nothing else may use them. */

import type {
  AllgatherOptions,
  AllreduceOptions,
  AlltoallOptions,
  AlltoallResult,
  Communicator,
  Output,
  ReductionOptions,
  RootOptions,
  SyncCollectives,
  TypedArray,
} from './api.js';
import { checkOut, NO_OPTIONS } from './calls/arguments.js';
import { splitsOf } from './calls/collectives.js';
import {
  ELEMENT_TYPES,
  elementTypeOf,
  isFloat,
  NATIVE_OPS,
  type NativeOp,
  newArrayLike,
} from './calls/element-types.js';
import { LaneCommunicator } from './communicator.js';
import { loadBinding } from './core/binding.js';
import { evenParts, totalOf } from './planner/plan/lengths.js';
import { MpiBootstrap } from './transport/mpi/bootstrap.js';

const PLAINTEXT_CALLS = [
  'allreduce',
  'allgather',
  'broadcast',
  'reduceScatter',
  'alltoall',
  'send',
  'recv',
  'barrier',
] as const;
const NOTHING = new Uint8Array();

interface Details {
  op?: NativeOp;
  peer?: number;
  inputCounts?: Int32Array;
  outputCounts?: Int32Array;
}

class PlaintextMpi implements SyncCollectives {
  readonly rank: number;
  readonly size: number;
  private readonly binding = loadBinding();

  constructor(private readonly mpi: MpiBootstrap) {
    this.rank = mpi.rank;
    this.size = mpi.size;
    mpi.world.preparePlaintext();
  }

  allreduceSync<T extends TypedArray>(data: T, options: AllreduceOptions<T> = NO_OPTIONS): T {
    return this.reduce('allreduce', data, options.out ? checkOut(options.out, data) : data, options);
  }

  reduceScatterSync<T extends TypedArray>(data: T, options: ReductionOptions & Output<T> = NO_OPTIONS): T {
    const counts = Int32Array.from(evenParts(data.length, this.size));
    return this.reduce('reduceScatter', data, options.out ?? newArrayLike(data, counts[this.rank]), options, counts);
  }

  allgatherSync<T extends TypedArray>(data: T, { out }: AllgatherOptions<T> = NO_OPTIONS): T {
    if (out?.length === this.size * data.length) return this.call('allgather', data, out);
    const outputCounts = this.call('allgather', Int32Array.of(data.length), new Int32Array(this.size));
    return this.call('allgather', data, out ?? newArrayLike(data, totalOf([...outputCounts])), { outputCounts });
  }

  broadcastSync<T extends TypedArray>(data: T, { root }: RootOptions = NO_OPTIONS): T {
    return this.call('broadcast', data, data, { peer: root });
  }

  alltoallSync<T extends TypedArray>(
    data: T,
    { splits, out }: AlltoallOptions & Output<T> = NO_OPTIONS,
  ): AlltoallResult<T> {
    const mine = splitsOf(data.length, this.size, splits);
    if (!splits && out?.length === data.length) return { data: this.call('alltoall', data, out), splits: mine };
    const inputCounts = Int32Array.from(mine);
    const outputCounts = this.call('alltoall', inputCounts, new Int32Array(this.size));
    const output = out ?? newArrayLike(data, totalOf([...outputCounts]));
    return { data: this.call('alltoall', data, output, { inputCounts, outputCounts }), splits: [...outputCounts] };
  }

  sendSync(data: TypedArray, to: number): void {
    this.call('send', data, data, { peer: to });
  }

  recvSync<T extends TypedArray>(data: T, from: number): T {
    return this.call('recv', data, data, { peer: from });
  }

  barrierSync(): void {
    this.call('barrier', NOTHING, NOTHING);
  }

  private reduce<T extends TypedArray>(
    call: 'allreduce' | 'reduceScatter',
    data: T,
    out: T,
    options: ReductionOptions,
    outputCounts?: Int32Array,
  ): T {
    const { op = 'average', dtype, prescale = 1, postscale = 1 } = options;
    if (
      op === 'adasum' ||
      dtype ||
      prescale !== 1 ||
      postscale !== 1 ||
      (op === 'average' && !isFloat(elementTypeOf(data, 'data')))
    ) {
      throw new RangeError('plaintext MPI has no adasum, dtype, prescale, postscale or integer average');
    }
    this.call(call, data, out, { op: op === 'average' ? 'sum' : op, outputCounts });
    if (op === 'average') for (let i = 0; i < out.length; i++) (out as Float64Array)[i] /= this.size;
    return out;
  }

  private call<T extends TypedArray>(
    call: (typeof PLAINTEXT_CALLS)[number],
    input: T,
    output: T,
    details: Details = NO_OPTIONS,
  ): T {
    const { op = 'sum', peer = 0, inputCounts, outputCounts } = details;
    const type = ELEMENT_TYPES.indexOf(elementTypeOf(input, 'data'));
    this.binding.runPlaintext(
      this.mpi.plugin,
      this.mpi.world.handle,
      PLAINTEXT_CALLS.indexOf(call),
      input,
      output,
      type,
      NATIVE_OPS.indexOf(op),
      peer,
      inputCounts,
      outputCounts,
    );
    return output;
  }
}

/** Also stops the allocator from returning memory, without which MPI's large calls would be unfairly slow. */
export function plaintextMpi(world: Communicator): SyncCollectives {
  const isWhole = world instanceof LaneCommunicator && world.size === world.runtime.topology.size;
  const bootstrap = isWhole ? world.runtime.bootstrap : undefined;
  if (bootstrap instanceof MpiBootstrap) return new PlaintextMpi(bootstrap);
  throw new TypeError('plaintext MPI needs the world of a job that MPI started; add -np, and --launcher mpi');
}
