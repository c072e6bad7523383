/** The MPI plug-in, as native/transport/mpi/plugin.cc exports it. */

import type { TypedArray } from '../../api.js';
import { loadPart, type PluginRail } from '../../native/addon.js';
import { tameUcx } from '../ucx/settings.js';

export interface NativeMpiWorld {
  rank(): number;
  size(): number;
  /** The lowest rank that MPI places on this host. */
  hostLeader(): number;
  exchange(mine: Uint8Array, timeout: number): Uint8Array[];
  makeRail(): PluginRail;
  /** Stops the rail's sending. True once every rank has done so, and this rank's messages have all arrived. */
  drain(): boolean;
  free(): void;
  preparePlaintext(): void;
  plaintext(
    call: number,
    input: TypedArray,
    output: TypedArray,
    type: number,
    op: number,
    peer: number,
    inputCounts?: Int32Array,
    outputCounts?: Int32Array,
  ): void;
}

interface MpiPlugin {
  MpiWorld: new () => NativeMpiWorld;
  finalize(): void;
  /** In place of `finalize`. It takes the descriptor of this rank's connection to MPICH's launcher. */
  signOffFromHydra(socket: number): void;
  /** The library's whole description of itself. */
  readonly version: string;
}

export function loadMpi(): MpiPlugin {
  // Many MPIs load UCX.
  tameUcx();
  return loadPart<MpiPlugin>('mpi');
}

/** Such as `Open MPI 4.1.4`. */
export function mpiVersion(): string {
  return loadMpi()
    .version.split(/[,\n]/)[0]
    .replace(/\s+(Version:\s*|v(?=\d))/, ' ')
    .trim();
}
