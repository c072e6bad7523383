import { randomBytes } from 'node:crypto';
import { accessSync, constants, readFileSync } from 'node:fs';
import { hostname, networkInterfaces, tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { join as shellLine } from 'shlex';
import { SealringError } from '../common/errors.js';
import type { Cluster } from './emulate/cluster.js';
import { type Holder, startHolder } from './holder.js';
import type { JobFolders } from './mpi/mpirun.js';
import { type Environment, findProgram, libexec } from './programs.js';
import { DEFAULT_START_TIMEOUT, hostNames, type LaunchSpec } from './spec.js';

/** Names the folders of one job. The secret's is in memory, so that it never reaches a disk. */
export function nameFolders({ placement }: LaunchSpec): JobFolders {
  const id = randomBytes(8).toString('hex');
  let memory = '/dev/shm';
  try {
    if (placement.kind === 'local' || placement.kind === 'pretend') accessSync(memory, constants.W_OK);
  } catch {
    memory = tmpdir();
  }
  return { everywhere: join(memory, `sealring-job-${id}`), scratch: join(tmpdir(), `sealring-mpi-${id}`) };
}

/** ssh with the job's options. It never prompts, and it checks host keys as the user has set it to. */
export function sshCommand(
  { placement, startTimeout = DEFAULT_START_TIMEOUT }: LaunchSpec,
  env: Environment,
): string[] {
  // By its full path, because Open MPI puts its own folder first on the PATH.
  const ssh = findProgram('ssh', env.PATH) ?? 'ssh';
  const command = [ssh, '-T', '-o', 'BatchMode=yes', '-o', `ConnectTimeout=${Math.ceil(startTimeout)}`];
  command.push('-o', 'ServerAliveInterval=15');
  if (placement.kind === 'ssh' && placement.port) command.push('-p', String(placement.port));
  if (placement.kind === 'ssh' && placement.identityFile) command.push('-i', resolve(placement.identityFile));
  return command;
}

/** mpirun starts ranks on these hosts without ssh, and so do we. */
function isThisMachine(host: string): boolean {
  const addresses = Object.values(networkInterfaces()).flatMap((list) => list?.map(({ address }) => address) ?? []);
  return ['localhost', hostname(), hostname().split('.')[0], ...addresses].includes(host);
}

/**
 * Puts rank.sh on every host, and a fresh secret if `withSecret`. The secret travels only through standard input.
 * The first holder is this machine's, which also removes the scratch folder.
 */
export async function startKeepers(
  spec: LaunchSpec,
  env: Environment,
  folders: JobFolders,
  withSecret: boolean,
  cluster?: Cluster,
): Promise<Holder[]> {
  const rankScript = readFileSync(libexec('rank.sh'), 'utf8');
  const lines = String(rankScript.split('\n').length - 1);
  const keeper = [
    'bash',
    '--norc',
    '-c',
    readFileSync(libexec('keeper.sh'), 'utf8'),
    'keeper',
    folders.everywhere,
    lines,
  ];
  const input = `${withSecret ? randomBytes(32).toString('hex') : ''}\n${rankScript}`;

  const names = hostNames(spec.placement);
  const own = [...keeper, folders.scratch];
  const commands = new Map([['this machine', cluster ? cluster.on(0, own) : own]]);
  for (const [index, name] of names.entries()) {
    if (cluster && index > 0) commands.set(name, cluster.on(index, keeper));
    else if (!cluster && !isThisMachine(name)) commands.set(name, [...sshCommand(spec, env), name, shellLine(keeper)]);
  }

  const options = { env, input, timeout: spec.startTimeout ?? DEFAULT_START_TIMEOUT, signal: spec.signal };
  const outcomes = await Promise.allSettled([...commands.values()].map((command) => startHolder(command, options)));
  const holders = outcomes.flatMap((outcome) => (outcome.status === 'fulfilled' ? [outcome.value] : []));
  if (holders.length === commands.size) return holders;

  await Promise.all(holders.map((holder) => holder.release()));
  const failures = [...commands.keys()].flatMap((name, index) => {
    const outcome = outcomes[index];
    return outcome.status === 'rejected' ? [`${name} (${outcome.reason.message})`] : [];
  });
  throw new SealringError('ERR_PEER_LOST', `cannot start the job on ${failures.join(', ')}`);
}
