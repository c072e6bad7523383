/** The doctor as a rank of a job. cluster.ts is the doctor that starts one. */

import { hostname } from 'node:os';
import { type Communicator, init } from '../backend/index.js';
import { failure, type HostFindings } from './findings.js';
import { examineHost } from './host.js';
import { examineRails } from './rails.js';
import { pointOutSlowLinks } from './slow-links.js';
import { examineTcp } from './tcp.js';
import { compareVersions, ownVersions } from './versions.js';

/** Rank 0 gets every host's findings. Where the job cannot start, each rank gets its own host's. */
export async function examine(): Promise<HostFindings[]> {
  const host = hostname();
  let world: Communicator;
  try {
    world = await init();
  } catch (error) {
    const findings = [compareVersions(host, ownVersions(), ownVersions()), ...examineHost()];
    const cause = failure('init', error, 'use one key file, one cipher and one release on every host');
    return [{ host, findings: findings.some(({ text }) => text === cause.text) ? findings : [...findings, cause] }];
  }
  const versions = compareVersions(host, ownVersions(), await world.broadcastObject(ownVersions()));
  const own = world.localRank === 0 ? examineHost() : [];
  const rails = await examineRails(world);
  const findings = [versions, ...own, ...examineTcp(rails.roundTripSeconds), ...rails.findings];
  const all = await world.allgatherObject(world.localRank === 0 ? [{ host, findings, speeds: rails.speeds }] : []);
  await world.close();
  return world.rank === 0 ? pointOutSlowLinks(all.flat()) : [];
}
