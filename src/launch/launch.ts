import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { quote, join as shellLine } from 'shlex';
import { SealringError } from '../common/errors.js';
import { type Cluster, EmulationUnavailable, railRates, startCluster } from './emulate/cluster.js';
import { rankVariables } from './environment.js';
import type { Holder } from './holder.js';
import { surveyNetworks } from './interfaces.js';
import { statusOfSignal } from './interruption.js';
import { nameFolders, sshCommand, startKeepers } from './keepers.js';
import { findMpi, type Mpi } from './mpi/find.js';
import { mpirunCall } from './mpi/mpirun.js';
import { type Environment, findProgram } from './programs.js';
import { hostNames, hostOfEachRank, type LaunchResult, type LaunchSpec, say } from './spec.js';
import { type Outcome, supervise } from './supervise.js';

function check(spec: LaunchSpec, env: Environment): void {
  const hosts = new Set(hostOfEachRank(spec.placement));
  if (hosts.size === 0) throw new RangeError('a job needs at least one rank');
  if (![...hosts].every((host) => Number.isInteger(host) && host >= 0 && host < hosts.size)) {
    throw new RangeError(`hosts must be numbered from 0 without gaps, got ${[...hosts].join()}`);
  }
  if (spec.placement.kind === 'emulated') railRates(spec.placement);
  const [program] = spec.command;
  if (!program) throw new TypeError('a job needs a command');
  if (spec.placement.kind !== 'ssh' && !findProgram(program, env.PATH, spec.cwd)) {
    const hint = /\.[cm]?js$/.test(program) ? `; try \`node ${program}\`` : '';
    throw new SealringError('ERR_INPUT', `${program} is not a program that can be run${hint}`);
  }
}

function commandLine(variables: Environment, argv: string[]): string {
  const assignments = Object.entries(variables).flatMap(([name, value]) =>
    value === undefined ? [] : [`${name}=${quote(value)}`],
  );
  return [...assignments, shellLine(argv)].join(' ');
}

/** The mpirun command line that `launch` would run. Nothing is started and no host is contacted. */
export function describeLaunch(spec: LaunchSpec): string {
  const base = { ...process.env, ...spec.env };
  check(spec, base);
  const folders = nameFolders(spec);
  const variables = rankVariables(spec, base, join(folders.everywhere, 'key'), 0);
  const call = mpirunCall(findMpi(base), spec, { ...base, ...variables }, folders);
  const line = commandLine({ ...call.settings, ...spec.env, ...variables }, call.argv);
  return spec.placement.kind === 'ssh' ? `# hosts are reached by: ${shellLine(sshCommand(spec, base))}\n${line}` : line;
}

async function runOnce(mpi: Mpi, spec: LaunchSpec, restarts: number, cluster?: Cluster): Promise<Outcome> {
  const base: Environment = { ...process.env, ...spec.env, ...cluster?.env };
  const folders = nameFolders(spec);
  const variables = rankVariables(spec, base, join(folders.everywhere, 'key'), restarts);
  let keepers: Holder[] = [];
  mkdirSync(folders.scratch, { mode: 0o700 });
  try {
    keepers = await startKeepers(spec, base, folders, !base.SEALRING_KEY_FILE, cluster);
    spec.signal?.throwIfAborted();
    const network = surveyNetworks(keepers.map((keeper) => keeper.report));
    const call = mpirunCall(mpi, spec, { ...base, ...variables }, folders, network);
    const files = { ...call.files, ssh: `#!/bin/sh\nexec ${shellLine(sshCommand(spec, base))} "$@"\n` };
    for (const [name, text] of Object.entries(files)) writeFileSync(join(folders.scratch, name), text, { mode: 0o700 });
    if (spec.verbose) say(spec, commandLine({ ...call.settings, ...variables }, call.argv));
    const argv = cluster ? cluster.on(0, call.argv, spec.cwd) : call.argv;
    return await supervise(argv, { ...base, ...call.settings, ...variables }, spec, keepers);
  } finally {
    await Promise.all(keepers.map((keeper) => keeper.release()));
    rmSync(folders.scratch, { recursive: true, force: true });
  }
}

async function attempt(mpi: Mpi, spec: LaunchSpec, restarts: number): Promise<Outcome> {
  const { placement } = spec;
  if (placement.kind !== 'emulated') return runOnce(mpi, spec, restarts);
  let cluster: Cluster;
  try {
    cluster = await startCluster(hostNames(placement).length, placement, { ...process.env, ...spec.env });
  } catch (error) {
    if (placement.required || !(error instanceof EmulationUnavailable)) throw error;
    const lost = placement.rails || placement.rate ? ', with no rails or rate limit' : '';
    say(spec, `${error.message}; using pretend hosts, which still exchange only sealed frames${lost}`);
    return runOnce(mpi, { ...spec, placement: { kind: 'pretend', hostOfRank: placement.hostOfRank } }, restarts);
  }
  try {
    return await runOnce(mpi, spec, restarts, cluster);
  } finally {
    await cluster.stop();
  }
}

/** Runs a command as an MPI job. Resolves when the job has ended and nothing of it is left. */
export async function launch(spec: LaunchSpec): Promise<LaunchResult> {
  const env = { ...process.env, ...spec.env };
  check(spec, env);
  const mpi = findMpi(env);
  const { maxRestarts = 0, signal } = spec;
  for (let restarts = 0; ; restarts++) {
    let outcome: Outcome;
    try {
      outcome = await attempt(mpi, spec, restarts);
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
