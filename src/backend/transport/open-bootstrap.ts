/** Picks the bootstrap that the settings and the environment call for. */

import { SealringError } from '../../common/errors.js';
import { markJoined } from '../../common/join-mark.js';
import { Log } from '../../common/log.js';
import type { Core } from '../core/core.js';
import { ALONE, type Bootstrap } from './bootstrap.js';
import { findIdentity } from './identity.js';
import { MpiBootstrap } from './mpi/bootstrap.js';
import { meet } from './rendezvous/bootstrap.js';
import type { Settings } from './settings.js';
import { checkMayBeAlone, noteJoining } from './worker-thread.js';

export async function openBootstrap(core: Core, settings: Settings, quiet: boolean): Promise<Bootstrap> {
  const { rendezvous, rank, size } = settings;
  const identity = rendezvous ? undefined : findIdentity();
  // Both bootstraps wait for the slowest rank, and meanwhile the launcher must not take this one for a stranger.
  if (rendezvous || identity) markJoined();
  noteJoining();
  if (identity && 'mpi' in identity) return new MpiBootstrap(core, identity.mpi, quiet);
  if (!rendezvous) {
    checkMayBeAlone(new Log(settings.logLevel));
    return ALONE;
  }
  if (rank === undefined || size === undefined) {
    const missing = rank === undefined ? 'rank (SEALRING_RANK)' : 'size (SEALRING_SIZE)';
    throw new SealringError('ERR_CONFIG', `a rendezvous is set, but no ${missing}`);
  }
  if (rank >= size) {
    throw new SealringError(
      'ERR_CONFIG',
      `the rank is ${rank}, but ranks of a job of size ${size} run from 0 to ${size - 1}`,
    );
  }
  return size === 1 ? ALONE : meet({ ...settings, rendezvous, rank, size }, quiet);
}
