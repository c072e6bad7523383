import type { CipherLibrary } from '../core/engine.js';
import type { RendezvousAddress } from '../links/address.js';
import type { SettingValues } from '../options/index.js';
import type { JobId } from '../security/job.js';

/** The settings of options/table.ts, with those few that need more than a check put into their final form. */
export interface Settings extends Omit<SettingValues, 'rails' | 'rendezvous' | 'cipherLibrary' | 'job'>, JobId {
  readonly rails: 'auto' | 'mpi' | 'tcp' | readonly string[];
  /** Absent under MPI, and in a process that is no rank. */
  readonly rendezvous: RendezvousAddress | undefined;
  /** The fastest one, unless set. */
  readonly cipherLibrary: CipherLibrary | undefined;
}
