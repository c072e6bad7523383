/** Picks the bootstrap that the settings and the environment call for. */

import { SealringError } from '../../common/errors.js';
import { ALONE, type Bootstrap } from './bootstrap.js';
import { findIdentity } from './identity.js';
import { MpiBootstrap } from './mpi/bootstrap.js';
import { meet } from './rendezvous/bootstrap.js';
import type { Settings } from './settings.js';

export async function openBootstrap(settings: Settings, quiet: boolean): Promise<Bootstrap> {
  const { rendezvous, rank, size } = settings;
  if (!rendezvous) {
    const identity = findIdentity();
    return identity && 'mpi' in identity ? new MpiBootstrap(identity.mpi) : ALONE;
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
