/** A bootstrap says who this rank is, and carries the small messages with which a world starts. */

import type { NativeEngine } from '../core/engine.js';
import type { Port } from '../links/port.js';
import type { JobId } from '../security/job.js';

export interface Bootstrap {
  readonly kind: 'mpi' | 'rendezvous' | 'alone';
  readonly rank: number;
  readonly size: number;
  /** Gives each rank's bytes to all, in rank order, within `seconds`. The handshake does not trust it. */
  exchange(mine: Uint8Array, seconds: number): Promise<Uint8Array[]>;

  /** The job, if the bootstrap knows it better than this rank's settings do. */
  readonly job?: JobId;
  /** Equal for ranks that share memory and a network stack. By default, `machineName()`. */
  readonly machine?: string;
  /** Ranks of one machine that differ in this act as different hosts, and exchange only sealed frames. */
  readonly pretendHost?: string;
  /** The name and version of the library behind it, if there is one. */
  readonly library?: string;
  /** A port that this rank listens on already, for the socket rails to share. The world holds it open by itself. */
  readonly port?: Pick<Port, 'address' | 'number'> & Partial<Pick<Port, 'close'>>;
  /** IP addresses at which `rank` was seen or reached. Behind NAT they are not those of its devices. */
  addressesOf?(rank: number): readonly string[];
  /** Adds a rail that reaches every rank, and gives its number in the engine. */
  addRail?(engine: NativeEngine): number;
  /** Once another thread sets its first element, the world's calls fail with `ERR_PEER_LOST`, blocking ones too. */
  readonly abortFlag?: Int32Array;

  /** Called when the last round is over. */
  afterStart?(): void;
  /** Polled once all ranks have left, until none of the bootstrap's messages is still on its way. */
  drain?(): boolean;
  /**
   * `ending` is `left` if all ranks have left, `refused` if all know that the start was refused, and `lost` if a rank
   * may be out of reach.
   */
  close?(ending: 'left' | 'refused' | 'lost'): void;
  /** Runs once when the process ends without an error, after its worlds. */
  readonly atExit?: () => void;
}

/** The bootstrap of a process that nothing has made a rank. */
export const ALONE: Bootstrap = { kind: 'alone', rank: 0, size: 1, exchange: async (mine) => [mine] };
