/** Turns the elastic flags into the parts of a job that they decide. */
import { existsSync } from 'node:fs';
import { configPath } from '../common/config-path.js';
import type { ElasticSpec } from '../launch/elastic/spec.js';
import type { LaunchSpec, Placement } from '../launch/index.js';
import { ELASTIC_FLAGS } from './elastic-flags.js';
import type { LaunchFlags } from './launch-flags.js';

/** A rank that joins a running job needs that job's key, so the launcher's one-time secret will not do. */
function keyFileForJoining(env: LaunchSpec['env']): string {
  const file = env?.SEALRING_KEY_FILE || process.env.SEALRING_KEY_FILE;
  if (file || existsSync(configPath('key'))) return file || configPath('key');
  throw new TypeError('--join needs the key file that the job was started with, in SEALRING_KEY_FILE');
}

const ranksOf = (placement: Placement): number =>
  placement.kind === 'local' ? placement.ranks : placement.hostOfRank.length;

/** The parts of a job that the elastic flags decide. `place` gives the placement that some flags ask for. */
export function elasticJobOf(
  flags: LaunchFlags,
  env: LaunchSpec['env'],
  place: (flags: LaunchFlags) => Placement,
): Pick<LaunchSpec, 'placement' | 'env' | 'elastic'> {
  if (ELASTIC_FLAGS.every((name) => flags[name] === undefined)) return { placement: place(flags), env };
  const {
    numProc,
    minNp,
    maxNp,
    join,
    hostDiscoveryScript: script,
    slotsPerHost: slots,
    blacklistCooldownRange: rest,
  } = flags;
  const sizes = Object.entries({ '--min-np': minNp, '-np': numProc, '--max-np': maxNp }).filter(([, size]) => size);
  for (const [index, [name, size = 0]] of sizes.entries()) {
    const [nextName, next = size] = sizes[index + 1] ?? [];
    if (size > next) throw new RangeError(`${name} ${size} is more than ${nextName} ${next}`);
  }
  if (script === undefined && (slots || rest)) {
    throw new TypeError('--slots-per-host and --blacklist-cooldown-range need --host-discovery-script');
  }
  const common = { maxRanks: maxNp, timeout: flags.elasticTimeout, resetLimit: flags.resetLimit, join };
  const ownEnv = join ? { ...env, SEALRING_KEY_FILE: keyFileForJoining(env) } : env;
  if (script !== undefined) {
    const discovery = { script, slots, rest, startingRanks: numProc ?? minNp ?? 1 };
    const placement = place({ ...flags, numProc: undefined, hosts: 'localhost' });
    const elastic: ElasticSpec = { ...common, minRanks: minNp ?? numProc ?? 1, discovery };
    // The script names emulated hosts, so pretend ones cannot stand in for them.
    return {
      placement: placement.kind === 'emulated' ? { ...placement, required: true } : placement,
      env: ownEnv,
      elastic,
    };
  }
  if (join && flags.emulate)
    throw new TypeError('emulated hosts have no route to another job, so they cannot --join it');
  const hasHosts = (flags.hosts ?? flags.hostfile ?? flags.emulate) !== undefined;
  const placement = place({ ...flags, numProc: numProc ?? (hasHosts ? undefined : minNp) });
  const ranks = Math.min(ranksOf(placement), maxNp ?? Number.POSITIVE_INFINITY);
  if (minNp !== undefined && minNp > ranks)
    throw new RangeError(`--min-np ${minNp} is more than the ${ranks} slots of the hosts`);
  return { placement, env: ownEnv, elastic: { ...common, minRanks: minNp ?? ranks } };
}
