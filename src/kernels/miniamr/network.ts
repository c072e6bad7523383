import type { AllreduceAlgorithm, ReduceOp, SyncCollectives, TypedArray } from '../../backend/index.js';
import { CallLog } from '../accounts.js';

/** The collectives that the simulation makes, counted by purpose. */
export class Network {
  readonly rank: number;
  readonly size: number;
  readonly log = new CallLog();
  private readonly world: SyncCollectives;
  private readonly algorithm?: AllreduceAlgorithm;

  constructor(world: SyncCollectives, algorithm?: AllreduceAlgorithm) {
    this.world = world;
    this.rank = world.rank;
    this.size = world.size;
    this.algorithm = algorithm;
  }

  allreduce<T extends TypedArray>(purpose: string, data: T, op: ReduceOp): T {
    this.log.record('allreduce', purpose, data.byteLength);
    return this.world.allreduceSync(data, { op, algorithm: this.algorithm });
  }

  /** Sends `splits[r]` elements to each rank r, and fills `out` in rank order. */
  alltoall(purpose: string, data: Float64Array, splits: readonly number[], out: Float64Array): void {
    if (this.size === 1) return;
    this.log.record('alltoall', purpose, data.byteLength);
    this.world.alltoallSync(data, { splits, out });
  }

  /** An empty list for each rank. */
  perRank<T>(): T[][] {
    return Array.from({ length: this.size }, () => []);
  }
}
