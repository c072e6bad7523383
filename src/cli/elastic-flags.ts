/** The launch flags of a job whose ranks may come and go. Their names are Horovod's. */
import { type Command, InvalidArgumentError, Option } from 'commander';
import { decimal, integer } from './arguments.js';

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
    .option(
      '--blacklist-cooldown-range <min,max>',
      'seconds before a failing host is tried again (default: 5,300)',
      secondsRange,
    )
    .option('--elastic-timeout <seconds>', 'how long to wait for enough ranks (default: 600)', SECONDS)
    .option('--reset-limit <n>', 'end the job when ranks have come or gone more than n times', integer())
    .addOption(new Option('--join <host:port>', join).argParser(address).conflicts(['minNp', 'maxNp', 'resetLimit']));
}
