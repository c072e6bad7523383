/** The settings of one world: the options of `init`, completed from the environment and the launcher. */

import { parseAddress } from '../links/address.js';
import { type InitOptions, readSettings, type SettingValues } from '../options/index.js';
import { readVariables } from '../options/read.js';
import { OPTIONS } from '../options/table.js';
import { type JobId, UNNAMED } from '../security/job.js';
import { findIdentity } from '../transport/identity.js';
import type { Settings } from '../transport/settings.js';

export type { Settings };

/** Options come first. What they leave open comes from the launcher's or scheduler's variables. */
function readSeat(given: SettingValues): Pick<Settings, 'rendezvous' | 'rank' | 'size'> {
  const identity = findIdentity();
  const seat = identity && 'seat' in identity ? identity.seat() : undefined;
  const rendezvous = given.rendezvous ? parseAddress(given.rendezvous) : seat?.rendezvous;
  if (given.rendezvous && !rendezvous) throw new RangeError(`rendezvous must be host:port, not ${given.rendezvous}`);
  const variable = (name: string): string[] => (given.rendezvous && !seat ? [name] : []);
  const rank = given.rank ?? readVariables(OPTIONS.rank.kind, ...variable('SEALRING_RANK')) ?? seat?.rank;
  const size = given.size ?? readVariables(OPTIONS.size.kind, ...variable('SEALRING_SIZE')) ?? seat?.size;
  if (!rendezvous && (rank !== undefined || size !== undefined)) throw new TypeError('rank and size need a rendezvous');
  if (given.rank !== undefined && given.size !== undefined && given.rank >= given.size) {
    throw new RangeError(`rank must be below the size, ${given.size}, not ${given.rank}`);
  }
  return { rendezvous, rank, size };
}

/** The name that the user chose comes first, then the launcher's or the scheduler's. */
function readJob({ job, rendezvous, rank }: SettingValues): JobId {
  const { SEALRING_LAUNCH: launch, SEALRING_RESTARTS: restarts = '0' } = process.env;
  // A script that sets up a meeting of its own may meet processes that other launchers have started.
  if (rendezvous && rank !== undefined) return { job: job && job !== launch ? job : UNNAMED, launch: undefined };
  const given = findIdentity()?.job ?? { job: UNNAMED, launch: launch ? `${launch}.${restarts}` : undefined };
  return { ...given, job: job ?? given.job };
}

function parseRails(text: string): Settings['rails'] {
  if (text === 'auto' || text === 'mpi' || text === 'tcp') return text;
  return [...new Set(text.split(/[\s,]+/).filter(Boolean))];
}

export function resolveSettings(options: InitOptions = {}): Settings {
  const values = readSettings(options);
  return {
    ...values,
    ...readSeat(values),
    ...readJob(values),
    rails: parseRails(values.rails),
    cipherLibrary: values.cipherLibrary === 'vaes' ? undefined : values.cipherLibrary,
  };
}
