/** What each benchmark calls, what it must produce, and how nccl-tests turns its time into bandwidth. */

import type {
  AllgatherAlgorithm,
  AllreduceAlgorithm,
  AlltoallAlgorithm,
  BroadcastAlgorithm,
  CollectiveWithChoice,
  Communicator,
  ReduceAlgorithm,
  ReduceScatterAlgorithm,
  SyncCollectives,
} from '../../backend/index.js';
import { countWrong, type NarrowFormat, narrowed, periodOf, periodOfSum, roundingLimit } from './pattern.js';

export interface Setting {
  world: SyncCollectives;
  data: Float32Array;
  /** Has the operation's `outLength`. */
  out: Float32Array;
  algorithm?: string;
  /** For allreduce only. */
  compression?: NarrowFormat;
  /** The rank that answers rank 0 in ping-pong. */
  partner: number;
}

export interface Operation {
  /** Whose algorithms it can take. */
  collective?: CollectiveWithChoice;
  /** The length nearest to `elements` that the operation accepts. */
  inLength?(elements: number, ranks: number): number;
  outLength(elements: number, ranks: number): number;
  /** Algorithm bandwidth is this many times the size, over the time. */
  sizeFactor?(ranks: number): number;
  /** Bus bandwidth over algorithm bandwidth. */
  busFactor(ranks: number): number;
  /** The reported time is a call's time over this. */
  trips?: number;
  call(setting: Setting): () => unknown;
  wrong(setting: Setting, variant: number): number;
}

const othersShare = (ranks: number): number => (ranks - 1) / ranks;

/** Checks an output that holds an equal part from each rank. */
function wrongInParts({ world, out }: Setting, variant: number, start: number): number {
  const part = out.length / world.size;
  let wrong = 0;
  for (let rank = 0; rank < world.size; rank++) {
    wrong += countWrong(out.subarray(rank * part, (rank + 1) * part), periodOf(rank, variant), start);
  }
  return wrong;
}

const allreduce: Operation = {
  collective: 'allreduce',
  outLength: () => 0,
  busFactor: (ranks) => 2 * othersShare(ranks),
  call({ world, data, algorithm, compression }) {
    const options = { op: 'sum', algorithm: algorithm as AllreduceAlgorithm | undefined, compression } as const;
    return () => world.allreduceSync(data, options);
  },
  wrong({ world, data, compression }, variant) {
    const sum = periodOfSum(world.size, variant);
    if (!compression) return countWrong(data, sum);
    return countWrong(data, narrowed(sum), 0, roundingLimit(compression, world.size));
  },
};

/** The promise-returning twin, to measure what it adds. */
export const awaitedAllreduce: Operation = {
  ...allreduce,
  call({ world, data }) {
    const options = { op: 'sum' } as const;
    return () => (world as Communicator).allreduce(data, options);
  },
};

const allgather: Operation = {
  collective: 'allgather',
  outLength: (elements, ranks) => elements * ranks,
  sizeFactor: (ranks) => ranks,
  busFactor: othersShare,
  call({ world, data, out, algorithm }) {
    const options = { out, algorithm: algorithm as AllgatherAlgorithm | undefined };
    return () => world.allgatherSync(data, options);
  },
  wrong: (setting, variant) => wrongInParts(setting, variant, 0),
};

const broadcast: Operation = {
  collective: 'broadcast',
  outLength: () => 0,
  busFactor: () => 1,
  call({ world, data, algorithm }) {
    const options = { algorithm: algorithm as BroadcastAlgorithm | undefined };
    return () => world.broadcastSync(data, options);
  },
  wrong: ({ data }, variant) => countWrong(data, periodOf(0, variant)),
};

/** For `tune` alone, as the plaintext baseline has no such call. */
const reduce: Operation = {
  collective: 'reduce',
  outLength: () => 0,
  busFactor: () => 1,
  call({ world, data, algorithm }) {
    const options = { op: 'sum', algorithm: algorithm as ReduceAlgorithm | undefined } as const;
    return () => (world as Communicator).reduceSync(data, options);
  },
  wrong: ({ world, data }, variant) => (world.rank === 0 ? countWrong(data, periodOfSum(world.size, variant)) : 0),
};

const divisibleLength = (elements: number, ranks: number): number => Math.ceil(elements / ranks) * ranks;

const reduceScatter: Operation = {
  collective: 'reduceScatter',
  inLength: divisibleLength,
  outLength: (elements, ranks) => elements / ranks,
  busFactor: othersShare,
  call({ world, data, out, algorithm }) {
    const options = { op: 'sum', out, algorithm: algorithm as ReduceScatterAlgorithm | undefined } as const;
    return () => world.reduceScatterSync(data, options);
  },
  wrong: ({ world, out }, variant) => countWrong(out, periodOfSum(world.size, variant), world.rank * out.length),
};

const alltoall: Operation = {
  collective: 'alltoall',
  inLength: divisibleLength,
  outLength: (elements) => elements,
  busFactor: othersShare,
  call({ world, data, out, algorithm }) {
    const options = { out, algorithm: algorithm as AlltoallAlgorithm | undefined };
    return () => world.alltoallSync(data, options);
  },
  wrong: (setting, variant) =>
    wrongInParts(setting, variant, (setting.world.rank * setting.out.length) / setting.world.size),
};

const pingpong: Operation = {
  outLength: (elements) => elements,
  busFactor: () => 1,
  trips: 2,
  call({ world, data, out, partner }) {
    if (world.rank === 0) {
      return () => {
        world.sendSync(data, partner);
        world.recvSync(out, partner);
      };
    }
    return world.rank === partner ? () => world.sendSync(world.recvSync(out, 0), 0) : () => undefined;
  },
  wrong: ({ world, out, partner }, variant) =>
    world.rank === 0 || world.rank === partner ? countWrong(out, periodOf(0, variant)) : 0,
};

export const OPERATIONS = { allreduce, allgather, broadcast, 'reduce-scatter': reduceScatter, alltoall, pingpong };
export type OperationName = keyof typeof OPERATIONS;

export const OPERATION_OF: Record<CollectiveWithChoice, Operation> = {
  allreduce,
  allgather,
  broadcast,
  reduce,
  reduceScatter,
  alltoall,
};
