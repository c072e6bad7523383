/** Ends MPI in this process, as the process exits. */

import { sleepSync } from '../../../common/sleep.js';
import { mpiLauncherOf } from './launcher.js';
import type { MpiPlugin } from './plugin.js';

/**
 * Before 4.2, MPICH over UCX can hang in MPI_Finalize. A rank waits there for each peer's acknowledgement, but a peer
 * that has received all of its own has stopped answering.
 */
const HANGS_IN_FINALIZE = /^MPICH Version:\s*(3\.|4\.[01]\b).*ch4:ucx/s;
/** Such a build speaks another protocol to its launcher. */
const OTHER_PROTOCOL = /--with-pmi/;
/** A hang is rarer if no rank enters MPI_Finalize while another still polls for the last messages. */
const SETTLING_MS = 300;

let everyRankLeft = true;
let hasEnded = false;

/** MPI_Finalize waits for every rank, so it must not be called once one may be out of reach. */
export function forgoFinalize(): void {
  everyRankLeft = false;
}

/** A rank that exits without MPI_Finalize makes the launcher end the job, which is what a failure calls for. */
export function finalize(mpi: MpiPlugin): void {
  // Each world asks for this.
  if (hasEnded) return;
  hasEnded = true;
  if (!everyRankLeft) {
    process.exitCode = 1;
    return;
  }
  const version = mpi.version();
  if (HANGS_IN_FINALIZE.test(version)) {
    const { PMI_FD } = process.env;
    if (PMI_FD && mpiLauncherOf(process.env)?.name === 'MPICH' && !OTHER_PROTOCOL.test(version)) {
      mpi.signOffFromHydra(Number(PMI_FD));
      return;
    }
    sleepSync(SETTLING_MS);
  }
  mpi.finalize();
}
