/** What tells one job from another that has the same key. */

import { createHash } from 'node:crypto';

export interface JobId {
  /** The job's name. */
  readonly job: string;
  /** The launcher's or scheduler's id of this start of the job, which keeps even two runs under one name apart. */
  readonly launch: string | undefined;
}

/** The name of a job that neither its user, a launcher nor a scheduler has named. */
export const UNNAMED = 'unnamed';

export const isSameJob = (a: JobId, b: JobId): boolean => a.job === b.job && a.launch === b.launch;

/** The 32 bytes that stand for a job in its keys and in its handshake. */
export function digestOf({ job, launch }: JobId): Buffer {
  return createHash('sha256')
    .update(JSON.stringify(['sealring job', job, launch ?? '']))
    .digest();
}
