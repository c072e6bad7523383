/** The launch flags of a job whose ranks may come and go. Their names are Horovod's. */
import { existsSync } from 'node:fs';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { configPath } from '../common/config-path.js';
import type { ElasticSpec } from '../launch/elastic/spec.js';
import type { LaunchSpec, Placement } from '../launch/index.js';
import { decimal, integer } from './arguments.js';
import type { LaunchFlags } from './launch-flags.js';

export interface ElasticFlags {
  minNp?: number;
  maxNp?: number;
  hostDiscoveryScript?: string;
  slotsPerHost?: number;
  blacklistCooldownRange?: [number, number];
  elasticTimeout?: number;
  resetLimit?: number;
  join?: string;
}

export const ELASTIC_FLAGS = [
  'minNp',
  'maxNp',
  'hostDiscoveryScript',
  'slotsPerHost',
  'blacklistCooldownRange',
  'elasticTimeout',
  'resetLimit',
  'join',
] as const satisfies (keyof ElasticFlags)[];

const RANKS = integer(1, 1 << 20);
const SECONDS = decimal(0.1, 2_000_000);

function secondsRange(text: string): [number, number] {
  const range = text
    .trim()
    .split(/[\s,]+/)
    .map((each) => SECONDS(each));
  if (range.length === 2 && range[0] <= range[1]) return [range[0], range[1]];
  throw new InvalidArgumentError('Expected the shortest and the longest rest in seconds, as in 5,300.');
}

function address(text: string): string {
  if (/^\S+:\d{1,5}$/.test(text.trim())) return text.trim();
  throw new InvalidArgumentError('Expected the host and port of a rank of the job, as in alpha:7300.');
}

const OTHER_SPELLINGS = { 'min-num-proc': 'minNp', 'max-num-proc': 'maxNp', slots: 'slotsPerHost' } as const;

/** horovodrun has second names for some flags, and takes a range as two words, which commander cannot declare. */
function acceptHorovodSpellings(command: Command): void {
  for (const [spelling, name] of Object.entries(OTHER_SPELLINGS)) {
    const option = new Option(`--${spelling} <n>`).argParser(RANKS).hideHelp();
    command.addOption(Object.assign(option, { attributeName: () => name }));
  }
  const parseOptions = command.parseOptions.bind(command);
  command.parseOptions = (words) => {
    const at = words.indexOf('--blacklist-cooldown-range') + 1;
    const isPair = at > 0 && [words[at], words[at + 1]].every((word) => /^[\d.]+$/.test(word));
    return parseOptions(isPair ? words.toSpliced(at, 2, `${words[at]},${words[at + 1]}`) : words);
  };
}

export function addElasticFlags(command: Command): Command {
  acceptHorovodSpellings(command);
  const script = 'prints the hosts to use now, as host:slots lines; run every second';
  const join = 'add ranks to a job that is under way, through any of its ranks';
  return command
    .optionsGroup('Elastic flags:')
    .option('--min-np <n>', 'go on while this many ranks are left (default: -np)', RANKS)
    .option('--max-np <n>', 'admit no more ranks than this', RANKS)
    .addOption(new Option('--host-discovery-script <script>', script).conflicts(['hosts', 'hostfile']))
    .option('--slots-per-host <n>', 'slots of a host that the script lists without any (default: 1)', RANKS)
    .option('--blacklist-cooldown-range <min,max>', 'seconds that a failing host rests (default: 5,300)', secondsRange)
    .option('--elastic-timeout <seconds>', 'how long to wait for enough ranks (default: 600)', SECONDS)
    .option('--reset-limit <n>', 'end the job when ranks have come or gone more often', integer())
    .addOption(new Option('--join <host:port>', join).argParser(address).conflicts(['minNp', 'maxNp', 'resetLimit']));
}

/** The launcher's one-time secret cannot be that of a job which is under way. */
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
