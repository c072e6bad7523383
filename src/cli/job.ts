import { existsSync } from 'node:fs';
import { split } from 'shlex';
import {
  describeLaunch,
  fillSlots,
  interruptible,
  type LaunchSpec,
  launch,
  type Placement,
  parseHostList,
  parseLayout,
  readHostFile,
  spread,
} from '../launch/index.js';
import { locateAddon } from '../setup/addon-path.js';
import { locateOnnxRuntime } from '../setup/onnx-runtime.js';
import { logToStderr } from '../setup/workspace.js';
import { elasticJobOf } from './elastic-job.js';
import { backendSettings, type LaunchFlags } from './launch-flags.js';
import { mayTrain } from './may-train.js';

function emulatedHosts(emulate: string, ranks?: number): number[] {
  if (/^[1-9]\d{0,3}$/.test(emulate)) return spread(ranks ?? Number(emulate), Number(emulate));
  if (!/[x×+]/.test(emulate)) {
    throw new RangeError(`--emulate takes a number of hosts or a layout such as 3+1+2, got ${JSON.stringify(emulate)}`);
  }
  const hostOfRank = parseLayout(emulate);
  if (ranks !== undefined && ranks !== hostOfRank.length) {
    throw new RangeError(`--emulate ${emulate} holds ${hostOfRank.length} ranks, but -np is ${ranks}`);
  }
  return hostOfRank;
}

function placementOf(flags: LaunchFlags): Placement {
  const { numProc, emulate, sshIdentityFile: identityFile } = flags;
  const emulation = {
    rails: flags.emulateRails,
    rate: flags.emulateRate,
    tcp: flags.emulateTcp,
    latency: flags.emulateLatency,
    loss: flags.emulateLoss,
    sharedCores: flags.emulateSharedCores,
  };
  if (emulate !== undefined) return { kind: 'emulated', hostOfRank: emulatedHosts(emulate, numProc), ...emulation };
  if (Object.values(emulation).some((value) => value !== undefined)) {
    throw new TypeError('--emulate-rails, --emulate-rate and the other --emulate-… flags need --emulate HOSTS');
  }
  if (flags.hosts === undefined && flags.hostfile === undefined) return { kind: 'local', ranks: numProc ?? 1 };
  if (identityFile && !existsSync(identityFile)) throw new TypeError(`there is no ssh identity file ${identityFile}`);
  const hosts =
    flags.hostfile === undefined ? parseHostList(flags.hosts ?? '') : readHostFile(flags.hostfile, logToStderr);
  return { kind: 'ssh', ...fillSlots(hosts, numProc), port: flags.sshPort, identityFile };
}

function mpiArguments(text = ''): string[] {
  try {
    return split(text);
  } catch (cause) {
    throw new TypeError(`--mpi-args: ${(cause as Error).message}`, { cause });
  }
}

/** Builds the addon that the ranks will load, so that a missing compiler is one message and not one for each rank. */
export function buildForRanks({ dryRun, env }: LaunchFlags = {}): void {
  if (!dryRun) locateAddon({ ...process.env, ...env });
}

type Extra = Pick<
  LaunchSpec,
  'env' | 'tagOutput' | 'timestampOutput' | 'explainsItself' | 'expectsJoining' | 'sealsMpi' | 'onOutput'
>;

/** The job that the launch flags ask for. */
export function specOf(command: readonly string[], flags: LaunchFlags, extra: Extra): LaunchSpec {
  return {
    command,
    ...elasticJobOf(flags, { ...extra.env, ...backendSettings(flags) }, placementOf),
    launcher: flags.launcher ?? (flags.gloo ? 'direct' : flags.mpi ? 'mpi' : undefined),
    port: flags.port,
    tagOutput: extra.tagOutput,
    timestampOutput: extra.timestampOutput,
    explainsItself: extra.explainsItself,
    expectsJoining: extra.expectsJoining,
    sealsMpi: extra.sealsMpi,
    onOutput: extra.onOutput,
    outputFolder: flags.outputFilename,
    networkInterfaces: flags.networkInterfaces,
    mpiArgs: mpiArguments(flags.mpiArgs),
    startTimeout: flags.startTimeout,
    maxRestarts: flags.maxRestarts,
    verbose: flags.verbose,
  };
}

/** Runs `command` as the launch flags say, and sets this process's exit code. */
export async function runJob(command: readonly string[], flags: LaunchFlags, extra: Extra): Promise<void> {
  const spec = specOf(command, flags, extra);
  if (flags.dryRun) {
    console.log(describeLaunch(spec));
    return;
  }
  if (spec.placement.kind === 'emulated' && mayTrain(command)) {
    // Emulated hosts cannot reach the registry. The job may not need the runtime after all, so it starts either way.
    await locateOnnxRuntime().catch((error: Error) => logToStderr(error.message));
  }
  process.exitCode = (await interruptible((signal) => launch({ ...spec, signal }))).exitCode;
}
