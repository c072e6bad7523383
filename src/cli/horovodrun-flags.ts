/** The flags of horovodrun that `sealring run` has no need of itself, so that its command lines run unchanged. */
import { type Command, Option } from 'commander';
import type { Environment } from '../launch/index.js';
import { decimal } from './arguments.js';
import { horovodOption, interfaceNames, type LaunchFlags } from './launch-flags.js';

export interface HorovodrunFlags extends LaunchFlags {
  configFile?: string;
  networkInterface?: string[];
  bindingArgs?: string;
  tcp?: boolean;
  glooTimeoutSeconds?: number;
  noStallCheck?: boolean;
  stallCheckWarningTimeSeconds?: number;
  stallCheckShutdownTimeSeconds?: number;
  prefixOutputWithTimestamp?: boolean;
}

/** Flags that have no meaning here, by the reason. */
const WITHOUT_EFFECT: Record<string, string[]> = {
  'settings are not tuned during a job; `sealring tune` measures them once': [
    '--autotune',
    '--autotune-log-file <file>',
    '--autotune-warmup-samples <n>',
    '--autotune-steps-per-sample <n>',
    '--autotune-bayes-opt-max-samples <n>',
    '--autotune-gaussian-process-noise <x>',
  ],
  "the algorithm is chosen for each size, unless a call's `algorithm` option names one": [
    '--hierarchical-allreduce',
    '--no-hierarchical-allreduce',
    '--hierarchical-allgather',
    '--no-hierarchical-allgather',
    '--torus-allreduce',
    '--no-torus-allreduce',
  ],
  'there is no limit on tensor names to set': ['--cache-capacity <n>'],
  'the timeline has no marks for cycles': ['--timeline-mark-cycles'],
  'Sealring chooses its own level of MPI thread support': ['--mpi-threads-disable', '--no-mpi-threads-disable'],
  'Sealring does not use NCCL': ['--num-nccl-streams <n>'],
  'no thread is pinned to a core': ['--thread-affinity <core>'],
  'there is no jsrun launcher; start the script with jsrun itself': ['--jsrun'],
  'log lines have no time of their own; --prefix-output-with-timestamp gives every line one': [
    '--log-with-timestamp',
    '--no-log-hide-timestamp',
  ],
};

/** Flags that ask for what happens anyway. */
const ALREADY_SO = [
  '--disable-cache',
  '--no-autotune',
  '--no-timeline-mark-cycles',
  '--stall-check',
  '--log-without-timestamp',
  '--log-hide-timestamp',
];

/** Commander would make `--no-x` the negation of an `x` that is true by default. Here it is a flag of its own. */
function plainOption(flags: string, description?: string): Option {
  return Object.assign(new Option(flags, description), { negate: false });
}

/** Gives `run` the flags of horovodrun that it does not share with the other commands. */
export function addHorovodrunFlags(command: Command): Command {
  command
    .optionsGroup('As in horovodrun (its other flags are accepted, and say why they do nothing):')
    .option('--config-file <file>', "horovodrun's settings in YAML; flags win over it")
    .option('--network-interface <name>', 'one more of --network-interfaces; may be repeated', interfaceNames)
    .option('--binding-args <args>', 'more of --mpi-args')
    .option('--tcp', 'the same as --rails tcp')
    .option('--gloo-timeout-seconds <seconds>', 'the same as --timeout', decimal(0))
    .addOption(plainOption('--no-stall-check', 'do not warn of a call that waits for other ranks'))
    .option('--stall-check-warning-time-seconds <seconds>', 'when to warn of it', decimal(0))
    .option('--stall-check-shutdown-time-seconds <seconds>', 'the same as --timeout, unless it is 0', decimal(0))
    .addOption(horovodOption('-prefix-timestamp', '--prefix-output-with-timestamp', 'begin each line with the time'));
  for (const flags of [...Object.values(WITHOUT_EFFECT).flat(), ...ALREADY_SO]) {
    command.addOption(plainOption(flags).hideHelp());
  }
  return command.optionsGroup('Options:');
}

/** One line for each reason why some of the given flags do nothing. */
export function flagsWithoutEffect(command: Command): string[] {
  return Object.entries(WITHOUT_EFFECT).flatMap(([reason, flags]) => {
    const given = flags
      .map((each) => plainOption(each))
      .filter((option) => command.getOptionValue(option.attributeName()) !== undefined);
    const verb = given.length > 1 ? 'do' : 'does';
    return given.length > 0 ? [`${given.map(({ long }) => long).join(', ')} ${verb} nothing here: ${reason}`] : [];
  });
}

/** The launch flags that horovodrun's stand for. Where both are given, ours win. */
export function asLaunchFlags(flags: HorovodrunFlags): LaunchFlags {
  const interfaces = [...new Set([...(flags.networkInterfaces ?? []), ...(flags.networkInterface ?? [])])];
  const env: Environment = { ...flags.env };
  if (flags.noStallCheck) env.HOROVOD_STALL_CHECK_DISABLE ??= '1';
  if (flags.stallCheckWarningTimeSeconds !== undefined && !flags.noStallCheck) {
    env.SEALRING_STALL_WARNING ??= String(flags.stallCheckWarningTimeSeconds);
  }
  return {
    ...flags,
    env,
    networkInterfaces: interfaces.length > 0 ? interfaces : undefined,
    mpiArgs: `${flags.mpiArgs ?? ''} ${flags.bindingArgs ?? ''}`,
    rails: flags.rails ?? (flags.tcp ? 'tcp' : undefined),
    timeout: flags.timeout ?? (flags.stallCheckShutdownTimeSeconds || flags.glooTimeoutSeconds),
    startTimeout: flags.startTimeout ?? (Number(process.env.HOROVOD_START_TIMEOUT) || undefined),
  };
}
