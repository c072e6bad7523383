/** What a transport is given to connect a world's ranks, and what it gives back. */

import type { Log } from '../../common/log.js';
import type { Core } from '../core/core.js';
import type { NativeEngine } from '../core/engine.js';
import type { Topology } from '../planner/plan/topology.js';
import type { Share } from '../security/sealed-rounds.js';
import type { Bootstrap } from './bootstrap.js';
import type { Settings } from './settings.js';

export interface RailRequest {
  readonly core: Core;
  readonly engine: NativeEngine;
  readonly bootstrap: Bootstrap;
  readonly topology: Topology;
  readonly rank: number;
  /** By rank, the lowest rank on its machine. Pretend hosts share one. */
  readonly machines: readonly number[];
  /** By rank. */
  readonly hostNames: readonly string[];
  readonly settings: Settings;
  readonly jobKey: Uint8Array;
  readonly share: Share;
  readonly log: Log;
}

export interface OpenRail {
  readonly name: string;
  /** Its number in the engine. */
  readonly index: number;
}

/** Something about a way that works, but that its user should know. */
export interface Caution {
  readonly text: string;
  readonly remedy: string;
}

/** What one transport has found of the ways to one peer. Both ends find the same. */
export interface Reach {
  /** This rank's rail for each way that works. */
  readonly rails: readonly OpenRail[];
  /** Why each of the others does not. */
  readonly problems: readonly string[];
  readonly cautions?: readonly Caution[];
}

export const NO_REACH: Reach = { rails: [], problems: [] };
