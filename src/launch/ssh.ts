/** ssh destinations, and the command that reaches them. */
import { execFile } from 'node:child_process';
import { hostname, networkInterfaces } from 'node:os';
import { resolve } from 'node:path';
import { promisify } from 'node:util';
import { type Environment, findProgram } from './programs.js';
import { DEFAULT_START_TIMEOUT, type LaunchSpec } from './spec.js';

export interface SshOptions {
  port?: number;
  identityFile?: string;
}

/** ssh that never prompts, and that checks host keys as the user has set it to. */
export function sshWith({ port, identityFile }: SshOptions, connectSeconds: number, env: Environment): string[] {
  // By its full path, because Open MPI puts its own folder first on the PATH.
  const ssh = findProgram('ssh', env.PATH) ?? 'ssh';
  const command = [ssh, '-T', '-o', 'BatchMode=yes', '-o', `ConnectTimeout=${Math.ceil(connectSeconds)}`];
  // ssh refuses a command for a host whose configuration has one, such as a terminal multiplexer.
  command.push('-o', 'ServerAliveInterval=15', '-o', 'RemoteCommand=none');
  if (port) command.push('-p', String(port));
  if (identityFile) command.push('-i', resolve(identityFile));
  return command;
}

/** ssh with the job's options. */
export function sshCommand({ placement, startTimeout }: LaunchSpec, env: Environment): string[] {
  return sshWith(placement.kind === 'ssh' ? placement : {}, startTimeout ?? DEFAULT_START_TIMEOUT, env);
}

/** The host of `bob@alpha` or `ssh://bob@alpha:2222`. */
export function hostOfDestination(destination: string): string {
  const host = destination.replace(/^ssh:\/\//, '').replace(/.*@/, '');
  return destination.startsWith('ssh://') ? host.replace(/(:\d+)?\/?$/, '').replace(/^\[(.*)\]$/, '$1') : host;
}

/**
 * Whether the destination is this machine, where ranks start without ssh, as they do under mpirun. A destination with a
 * user or a port never is.
 */
export function isThisMachine(destination: string): boolean {
  const addresses = Object.values(networkInterfaces()).flatMap((list) => list?.map(({ address }) => address) ?? []);
  return ['localhost', hostname(), hostname().split('.')[0], ...addresses].includes(destination);
}

/** The name or address that ssh would connect to, which the user's configuration may set. Nothing is contacted. */
export async function resolveDestination(destination: string, env: Environment): Promise<string> {
  const settings = await promisify(execFile)('ssh', ['-G', destination], { env, timeout: 5000 }).catch(() => undefined);
  return /^hostname (\S+)$/m.exec(settings?.stdout ?? '')?.[1] ?? hostOfDestination(destination);
}
