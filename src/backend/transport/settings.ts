import type { RailPolicy } from '../api.js';
import type { RendezvousAddress } from '../links/address.js';

/** The settings that bootstraps and rails read. */
export interface TransportSettings {
  readonly keyFile: string | undefined;
  readonly rails: 'auto' | 'mpi' | 'tcp' | readonly string[];
  readonly railPolicy: RailPolicy;
  readonly segmentBytes: number | undefined;
  readonly deterministic: boolean;
  /** Absent under MPI, and in a process that is no rank. */
  readonly rendezvous: RendezvousAddress | undefined;
  readonly rank: number | undefined;
  readonly size: number | undefined;
  /** A rank listens on this port plus its local rank. */
  readonly port: number | undefined;
  readonly startTimeout: number;
  readonly heartbeatTimeout: number;
  /** The system's, unless set. */
  readonly tcpCongestion: string | undefined;
}
