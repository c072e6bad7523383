/** Which job this process is part of. A rank knows. A latecomer asks the member that it was told of. */

import { setTimeout as sleep } from 'node:timers/promises';
import { OtherVersion } from '../../backend/links/index.js';
import { type JobId, UNNAMED } from '../../backend/security/job.js';
import { SealringError } from '../../common/errors.js';
import { Log } from '../../common/log.js';
import type { ElasticSettings } from '../settings.js';
import { askRendezvous } from './addresses.js';
import { describeSearch, QUIET_MS } from './waiting.js';

const RETRY_MS = 200;

/** The error to end with, if `error` shows that the rendezvous is somebody else's. */
export function refusalIn(error: unknown): SealringError | undefined {
  if (!(error instanceof SealringError) || error.code === 'ERR_PEER_LOST') return undefined;
  if (error.code !== 'ERR_AUTH' || error instanceof OtherVersion) return error;
  const advice = 'a rank or latecomer needs the key file that its job was started with, in SEALRING_KEY_FILE';
  return new SealringError('ERR_AUTH', `${error.message}; ${advice}`);
}

export async function findJob(settings: ElasticSettings, secret: Uint8Array): Promise<JobId> {
  const { job, launch, rank, elasticTimeout } = settings;
  if (rank !== undefined || launch !== undefined) return { job, launch };
  const name = job === UNNAMED ? undefined : job;
  const started = performance.now();
  for (let said = ''; ; await sleep(RETRY_MS)) {
    try {
      return await askRendezvous(settings, secret, { job: name }, (found) => !name || found.job === name);
    } catch (error) {
      const refusal = refusalIn(error);
      if (refusal) throw refusal;
      const text = `waiting ${describeSearch(settings, error as Error)}`;
      const waited = performance.now() - started;
      if (waited > 1000 * elasticTimeout)
        throw new SealringError('ERR_TIMEOUT', `gave up after ${elasticTimeout} s of ${text}`);
      if (waited < QUIET_MS.atStart || text === said) continue;
      said = text;
      new Log(settings.logLevel).write('warn', text);
    }
  }
}

/** For a rank 0 that found its port taken. A job of one would otherwise start at once, at an address that is another's. */
export async function checkRendezvous(settings: ElasticSettings, secret: Uint8Array): Promise<void> {
  const refusal = await askRendezvous(settings, secret, settings).then(() => undefined, refusalIn);
  if (refusal) throw refusal;
}
