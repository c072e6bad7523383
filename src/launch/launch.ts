/** Starts a job with the launcher that it asks for, and starts it again if it fails. */
import { resolve } from 'node:path';
import { join as shellLine } from 'shlex';
import { SealringError } from '../common/errors.js';
import { checkOutput, checkOutputFolder } from '../common/output-file.js';
import { directLauncher } from './direct/launcher.js';
import { elasticLauncher } from './elastic/launcher.js';
import { type Cluster, EmulationUnavailable, startCluster } from './emulate/cluster.js';
import { checkLinks, hasShapedLinks } from './emulate/links.js';
import { jobEnvironment } from './environment.js';
import { statusOfSignal } from './interruption.js';
import { JobHosts } from './job-hosts.js';
import { withJobName } from './job-name.js';
import type { Launcher } from './launcher.js';
import { findMpi, findUsableMpi } from './mpi/find.js';
import { mpiLauncher } from './mpi/launcher.js';
import { type Environment, findProgram } from './programs.js';
import { hostNames, hostOfEachRank, LAUNCHERS, type LaunchResult, type LaunchSpec, type Outcome, say } from './spec.js';
import { isThisMachine, sshCommand } from './ssh.js';
import { followSuspension } from './suspension.js';

/** Throws, before anything starts, for a job that cannot run. */
export function checkSpec(spec: LaunchSpec): void {
  const hosts = new Set(hostOfEachRank(spec.placement));
  if (hosts.size === 0) throw new RangeError('a job needs at least one rank');
  if (![...hosts].every((host) => Number.isInteger(host) && host >= 0 && host < hosts.size)) {
    throw new RangeError(`hosts must be numbered from 0 without gaps, got ${[...hosts].join()}`);
  }
  if (spec.placement.kind === 'emulated') checkLinks(spec.placement);
  const [program] = spec.command;
  if (!program) throw new TypeError('a job needs a command');
  if (spec.placement.kind !== 'ssh' && !findProgram(program, jobEnvironment(spec).PATH, spec.cwd)) {
    const hint = /\.[cm]?js$/.test(program) ? `; try \`node ${program}\`` : '';
    throw new SealringError('ERR_INPUT', `${program} is not a program that can be run${hint}`);
  }
}

/** Checks the output files of this machine's ranks. Other hosts check their own as their ranks start. */
function checkOutputFiles({ outputFolder, placement, cwd = '.', command }: LaunchSpec): void {
  if (outputFolder === undefined) return;
  const names = hostNames(placement);
  const inputs = { 'a file of the command': command.map((word) => resolve(cwd, word)) };
  for (const [rank, host] of hostOfEachRank(placement).entries()) {
    if (placement.kind === 'ssh' && !isThisMachine(names[host])) continue;
    checkOutputFolder(outputFolder && resolve(cwd, outputFolder));
    for (const stream of ['stdout', 'stderr']) {
      checkOutput(resolve(cwd, outputFolder, `rank.${rank}`, stream), { inputs, allowStream: true });
    }
  }
}

function chooseLauncher(spec: LaunchSpec, env: Environment): Launcher {
  if (spec.sealsMpi) {
    if (!spec.elastic && spec.launcher !== 'direct') return mpiLauncher(findMpi(env));
    const other = spec.elastic ? 'be elastic' : 'use the direct launcher';
    throw new SealringError('ERR_CONFIG', `an MPI program needs mpirun, so a job with --seal-mpi cannot ${other}`);
  }
  if (spec.elastic && (spec.launcher === 'mpi' || spec.mpiArgs?.length)) {
    const reason = 'MPI ends a whole job when it loses one rank';
    throw new SealringError('ERR_CONFIG', `an elastic job needs the direct launcher, not mpirun: ${reason}`);
  }
  if (spec.elastic) return elasticLauncher(spec.elastic);
  const choice = spec.launcher ?? (env.SEALRING_LAUNCHER?.trim().toLowerCase() || 'auto');
  if (choice === 'mpi') return mpiLauncher(findMpi(env));
  if (choice !== 'auto' && choice !== 'direct') {
    const given = JSON.stringify(choice);
    throw new SealringError('ERR_CONFIG', `SEALRING_LAUNCHER must be one of ${LAUNCHERS.join(', ')}, got ${given}`);
  }
  const mpi = choice === 'auto' ? findUsableMpi(env) : undefined;
  if (mpi) return mpiLauncher(mpi);
  if (spec.mpiArgs?.length) say(spec, 'the arguments for mpirun do nothing here: the direct launcher runs no mpirun');
  return directLauncher;
}

/** The commands that `launch` would run. Nothing is started and no host is contacted. */
export function describeLaunch(spec: LaunchSpec): string {
  const env = jobEnvironment(spec);
  checkSpec(spec);
  const text = chooseLauncher(spec, env).describe(withJobName(spec));
  return spec.placement.kind === 'ssh' ? `# hosts are reached by: ${shellLine(sshCommand(spec, env))}\n${text}` : text;
}

/**
 * Runs `body` on the job's hosts, which are made first if they are emulated. Afterwards no rank, secret or namespace
 * is left. Where namespaces are forbidden, `hosts.spec` has pretend hosts in their place.
 */
export async function withJobHosts<T>(
  spec: LaunchSpec,
  body: (hosts: JobHosts) => Promise<T>,
  restarts = 0,
): Promise<T> {
  const { placement } = spec;
  checkOutputFiles(spec);
  let cluster: Cluster | undefined;
  try {
    if (placement.kind === 'emulated') {
      cluster = await startCluster(hostNames(placement).length, placement, jobEnvironment(spec));
    }
  } catch (error) {
    if (placement.kind !== 'emulated' || placement.required || !(error instanceof EmulationUnavailable)) throw error;
    const lost = hasShapedLinks(placement) ? ', with no rails, rate limit, latency or loss' : '';
    say(spec, `${error.message}; using pretend hosts, which still exchange only sealed frames${lost}`);
    return withJobHosts({ ...spec, placement: { kind: 'pretend', hostOfRank: placement.hostOfRank } }, body, restarts);
  }
  const hosts = new JobHosts(spec, restarts, cluster);
  const stopFollowing = followSuspension((signal) => hosts.signalRanks(signal));
  try {
    return await body(hosts);
  } finally {
    stopFollowing();
    await hosts.close();
    await cluster?.stop();
  }
}

async function runOnce(launcher: Launcher, hosts: JobHosts): Promise<Outcome> {
  let outcome: Outcome | undefined;
  try {
    outcome = await launcher.run(hosts);
    await hosts.close();
    return outcome;
  } finally {
    hosts.joinWatch.conclude(outcome?.exitCode === 0);
  }
}

/** Runs a command as the ranks of a job. Resolves when the job has ended and nothing of it is left. */
export async function launch(spec: LaunchSpec): Promise<LaunchResult> {
  checkSpec(spec);
  const launcher = chooseLauncher(spec, jobEnvironment(spec));
  const { maxRestarts = 0, signal } = spec;
  const named = withJobName(spec);
  for (let restarts = 0; ; restarts++) {
    let outcome: Outcome;
    try {
      outcome = await withJobHosts(named, (hosts) => runOnce(launcher, hosts), restarts);
    } catch (error) {
      if (signal?.aborted) return { exitCode: statusOfSignal(signal.reason), restarts };
      // A host that went down with the last attempt may be back for the next.
      if (restarts === 0 || !(error instanceof SealringError) || error.code !== 'ERR_PEER_LOST') throw error;
      say(spec, error.message);
      outcome = { exitCode: 1 };
    }
    if (outcome.exitCode === 0 || signal?.aborted || restarts >= maxRestarts) return { ...outcome, restarts };
    say(spec, `starting the job again with fresh keys (restart ${restarts + 1} of ${maxRestarts})`);
  }
}
