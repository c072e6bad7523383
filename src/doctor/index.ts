import { hostname } from 'node:os';
import { type Communicator, init } from '../backend/index.js';
import { type HostFindings, problem } from './findings.js';
import { examineHost } from './host.js';
import { examineRails } from './rails.js';

export { renderFindings } from './findings.js';

/** Rank 0 gets every host's findings. Where the job cannot start, each rank gets its own host's. */
export async function examine(): Promise<HostFindings[]> {
  let world: Communicator;
  try {
    world = await init();
  } catch (error) {
    const findings = examineHost();
    const failure = problem('init', error, 'use one key file, one cipher and one release on every host');
    return [
      {
        host: hostname(),
        findings: findings.some(({ text }) => text === failure.text) ? findings : [...findings, failure],
      },
    ];
  }
  const own = world.localRank === 0 ? examineHost() : [];
  const findings = [...own, ...(await examineRails(world))];
  const all = await world.allgatherObject(world.localRank === 0 ? [{ host: hostname(), findings }] : []);
  await world.close();
  return world.rank === 0 ? all.flat() : [];
}
