/** The MPI plug-in's commands, as native/transport/mpi/plugin.cc has them. */

import type { CoreObject } from '../../core/commands.js';
import type { Core, Loaded } from '../../core/core.js';
import { tameUcx } from '../ucx/settings.js';

export interface NativeMpiWorld extends CoreObject {
  rank(): number;
  size(): number;
  /** The lowest rank that MPI places on this host. */
  hostLeader(): number;
  exchange(mine: Uint8Array, timeout: number): Uint8Array[];
  makeRail(): number;
  /** Stops the rail's sending. True once every rank has done so, and this rank's messages have all arrived. */
  drain(): boolean;
  freeCommunicator(): void;
  preparePlaintext(): void;
}

export interface MpiPlugin {
  /** Blocks until all ranks have come. If that takes 10 s, it prints `notice`. */
  makeWorld(notice: string): NativeMpiWorld;
  finalize(): void;
  /** In place of `finalize`. It takes the descriptor of this rank's connection to MPICH's launcher. */
  signOffFromHydra(socket: number): void;
  /** The library's whole description of itself. */
  version(): string;
}

export function loadMpi(core: Core): Loaded<MpiPlugin> {
  // Many MPIs load UCX.
  tameUcx(core);
  return core.plugin('mpi');
}

/** Such as `Open MPI 4.1.4`. */
export function mpiVersion(core: Core): string {
  return loadMpi(core)
    .version()
    .split(/[,\n]/)[0]
    .replace(/\s+(Version:\s*|v(?=\d))/, ' ')
    .trim();
}
