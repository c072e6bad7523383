import type { Log } from '../../common/log.js';
import type { Stats } from '../api.js';
import type { Core } from '../core/core.js';
import type { CipherLibrary, NativeEngine } from '../core/engine.js';
import type { Dispatcher } from '../engine/dispatcher.js';
import type { Pipeline } from '../planner/plan/pipeline.js';
import type { Topology } from '../planner/plan/topology.js';
import type { ClusterFacts } from '../planner/selection/index.js';
import type { Bootstrap } from '../transport/bootstrap.js';
import type { Rails } from '../transport/connect.js';
import type { Settings } from './settings.js';

/** What a world shares with the communicators that are split from it. */
export interface Runtime {
  readonly rank: number;
  /** The same on all its ranks, and no other world's. */
  readonly worldName: string;
  readonly topology: Topology;
  readonly hostNames: readonly string[];
  /** This rank's, but with rank 0's value wherever ranks must agree. */
  readonly settings: Settings;
  readonly cipherLibrary: CipherLibrary;
  readonly log: Log;
  readonly core: Core;
  readonly engine: NativeEngine;
  readonly dispatcher: Dispatcher;
  readonly bootstrap: Bootstrap;
  readonly rails: Rails;
  readonly pipeline: Pipeline;
  readonly cluster: ClusterFacts;
}

export function readStats({ engine, rails }: Runtime): Stats {
  const [collectives, sealedBytes, openedBytes, ...sent] = engine.totals();
  const { callsBegun, callsEnded, secondsInCalls, secondsOutsideCalls, waits, paths } = engine.report();
  return {
    collectives,
    sealedBytes,
    openedBytes,
    rails: rails.inUse.map(({ name, index }) => ({ name, sentBytes: sent[index] })),
    ...{ callsBegun, callsEnded, secondsInCalls, secondsOutsideCalls, waits },
    paths: paths.map(({ recent: _, ...path }) => path),
  };
}
