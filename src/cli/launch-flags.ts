import { resolve } from 'node:path';
import { type Command, InvalidArgumentError, Option } from 'commander';
import type { Cipher } from '../backend/index.js';
import { OPTIONS } from '../backend/options/table.js';
import type { CongestionControl, Environment, LauncherName } from '../launch/index.js';
import { CONGESTION_CONTROLS, LAUNCHERS } from '../launch/spec.js';
import { choice, decimal, integer, list } from './arguments.js';
import { addElasticFlags, type ElasticFlags } from './elastic-flags.js';

export interface LaunchFlags extends ElasticFlags {
  numProc?: number;
  hosts?: string;
  hostfile?: string;
  launcher?: LauncherName;
  gloo?: boolean;
  mpi?: boolean;
  port?: number;
  emulate?: string;
  emulateRails?: number;
  emulateRate?: string;
  emulateTcp?: CongestionControl;
  emulateLatency?: string;
  emulateLoss?: string;
  emulateSharedCores?: boolean;
  sshPort?: number;
  sshIdentityFile?: string;
  networkInterfaces?: string[];
  startTimeout?: number;
  maxRestarts?: number;
  outputFilename?: string;
  mpiArgs?: string;
  env?: Environment;
  verbose?: boolean;
  dryRun?: boolean;
  fusionThresholdMb?: number;
  cycleTimeMs?: number;
  timelineFilename?: string;
  job?: string;
  rails?: string;
  cipher?: string;
  timeout?: number;
  logLevel?: string;
}

export const CIPHERS = ['aes-256-gcm', 'aes-128-gcm', 'none'] as const satisfies Cipher[];

const DAY = 86_400;

/** An option with a short form of two letters, such as `-np`, which commander's own syntax cannot declare. */
export function horovodOption(short: string, flags: string, description: string): Option {
  const option = new Option(flags, description);
  option.short = short;
  option.flags = `${short}, ${flags}`;
  return option;
}

function interfaceName(text: string): string {
  if (/^\w[\w.:-]*$/.test(text)) return text;
  throw new InvalidArgumentError('Expected interface names, such as eth0,eth1.');
}

/** A comma list of interfaces, added to those of an earlier flag. */
export function interfaceNames(text: string, earlier: string[] = []): string[] {
  return [...new Set([...earlier, ...list(interfaceName)(text)])];
}

function variable(text: string, earlier: Environment = {}): Environment {
  const match = /^([A-Za-z_]\w*)(?:=(.*))?$/s.exec(text);
  if (!match) throw new InvalidArgumentError('Expected NAME or NAME=VALUE.');
  return { ...earlier, [match[1]]: match[2] ?? process.env[match[1]] };
}

function jobName(text: string): string {
  const { accepts, expected } = OPTIONS.job.kind;
  if (accepts(text)) return text;
  throw new InvalidArgumentError(`Expected ${expected}.`);
}

const HOROVOD_LOG_LEVELS = new Map([
  ['trace', 'debug'],
  ['warning', 'warn'],
  ['fatal', 'error'],
]);

function logLevel(text: string): string {
  const name = text.toLowerCase();
  return choice(['debug', 'info', 'warn', 'error', 'silent'])(HOROVOD_LOG_LEVELS.get(name) ?? name);
}

/** Gives a command the flags that start it as a job, and those that set the backend. */
export function addLaunchFlags(command: Command): Command {
  command
    .optionsGroup('Launch flags:')
    .addOption(horovodOption('-np', '--num-proc <n>', 'ranks to start').argParser(integer(1, 1 << 20)))
    .addOption(new Option('-H, --hosts <host:slots,…>', 'hosts to reach by ssh').conflicts(['hostfile', 'emulate']))
    .addOption(horovodOption('-hostfile', '--hostfile <file>', 'the same, one host a line').conflicts('emulate'))
    .option('--launcher <name>', 'direct (ssh alone), mpi (mpirun), or auto: mpi where installed', choice(LAUNCHERS))
    .addOption(new Option('--gloo', 'the same as --launcher direct').conflicts(['mpi', 'launcher']))
    .addOption(new Option('--mpi', 'the same as --launcher mpi').conflicts('launcher'))
    .option('--port <port>', 'each rank listens on this port plus its local rank', integer(1, 65535))
    .option('--emulate <hosts>', 'hosts to make of network namespaces: a count, or ranks per host as in 3+1+2')
    .option('--emulate-rails <n>', 'links from each emulated host', integer(1, 16))
    .option('--emulate-rate <rate>', 'their speed: 2gbit, or one for each rail as in 1gbit,3gbit')
    .option('--emulate-latency <time>', 'their delay, one way, as in 25ms')
    .option('--emulate-loss <percent>', 'the share of packets that they lose, as in 0.1%')
    .option('--emulate-tcp <name>', 'their congestion control: cubic, bbr or reno', choice(CONGESTION_CONTROLS))
    .option('--emulate-shared-cores', 'never give emulated hosts cores of their own')
    .option('-p, --ssh-port <port>', 'ssh port of every host', integer(1, 65535))
    .option('-i, --ssh-identity-file <file>', 'private key for ssh')
    .option('--network-interfaces <names>', 'the only interfaces to use, as in eth0,eth1', interfaceNames)
    .option('--start-timeout <seconds>', 'time for all ranks to start (default: 60)', decimal(0.1, DAY))
    .option('--max-restarts <n>', 'start a failed job again, with fresh keys, up to n times', integer())
    .option('--output-filename <folder>', "also write each rank's output to <folder>/rank.N/")
    .option('--mpi-args <args>', 'further arguments for mpirun, as one quoted string')
    .option('-x, --env <NAME[=VALUE]>', 'forward another variable to the ranks; may be repeated', variable)
    .option('--verbose', 'print the commands that start the ranks')
    .option('--dry-run', 'print them, and start nothing');
  return addElasticFlags(command)
    .optionsGroup('Backend settings:')
    .option('--job <name>', "the job's name; ranks of different jobs never meet (default: a random one)", jobName)
    .option('--fusion-threshold-mb <MiB>', 'largest fused batch', decimal(0, 1 << 20))
    .option('--cycle-time-ms <ms>', 'how long a named call waits, to be fused with later ones', decimal(0, 60_000))
    .option('--timeline-filename <file>', 'write a timeline in Chrome trace format')
    .option('--rails <devices>', 'auto, tcp, mpi, or devices such as tcp:eth0,tcp:eth1 or mlx5_0:1')
    .option('--cipher <name>', 'aes-256-gcm, aes-128-gcm or none', choice(CIPHERS))
    .option('--timeout <seconds>', 'how long a call waits for other ranks', decimal(0))
    .option('--log-level <level>', 'debug, info, warn, error or silent', logLevel)
    .optionsGroup('Options:');
}

/** The variables through which the flags reach the backend. */
export function backendSettings(flags: LaunchFlags): Environment {
  const settings = {
    SEALRING_FUSION_THRESHOLD: flags.fusionThresholdMb && Math.round(flags.fusionThresholdMb * 2 ** 20),
    SEALRING_CYCLE_TIME: flags.cycleTimeMs,
    SEALRING_TIMELINE: flags.timelineFilename && resolve(flags.timelineFilename),
    SEALRING_JOB: flags.job,
    SEALRING_PORT: flags.port,
    SEALRING_RAILS: flags.rails,
    SEALRING_CIPHER: flags.cipher,
    SEALRING_TIMEOUT: flags.timeout,
    SEALRING_LOG_LEVEL: flags.logLevel,
    ...flags.env,
  };
  return Object.fromEntries(
    Object.entries(settings).flatMap(([name, value]) => (value === undefined ? [] : [[name, String(value)]])),
  );
}
