import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { join as shellLine } from 'shlex';
import { findProgram } from '../../src/launch/programs.js';
import { canEmulate, type TestCluster } from './cluster.js';

const SSHD = '/usr/sbin/sshd';

/** sshd changes its user and groups, which it cannot do inside an ordinary user's namespace. */
export const canRunSshd: boolean = canEmulate && process.geteuid?.() === 0 && existsSync(SSHD);

/**
 * Starts a real ssh server on ports 22 and 2222 of each of the cluster's hosts, with keys made for it in `folder`.
 * Resolves to a folder whose `ssh` is the real client, reading only `config` and those keys. Put it first on the PATH.
 */
export async function startSshServers(
  cluster: TestCluster,
  hosts: number,
  folder: string,
  config = '',
): Promise<string> {
  const file = (name: string) => join(folder, name);
  mkdirSync(file('bin'), { recursive: true });
  for (const key of ['host-key', 'user-key']) execFileSync('ssh-keygen', ['-qt', 'ed25519', '-N', '', '-f', file(key)]);
  writeFileSync(file('known-hosts'), `cluster ${readFileSync(file('host-key.pub'), 'utf8')}`);
  writeFileSync(
    file('config'),
    `${config}
    Host *
      HostKeyAlias cluster
      UserKnownHostsFile ${file('known-hosts')}
      IdentityFile ${file('user-key')}
      IdentityAgent none
      KexAlgorithms curve25519-sha256\n`,
  );
  const client = shellLine([findProgram('ssh') as string, '-F', file('config')]);
  writeFileSync(file('bin/ssh'), `#!/bin/sh\nexec ${client} "$@"\n`, { mode: 0o755 });

  const options = ['UsePAM=no', 'StrictModes=no', 'PidFile=none', `AuthorizedKeysFile=${file('user-key.pub')}`];
  // A home of its own keeps the login from running this machine's start-up files.
  options.push(`SetEnv=HOME=${folder} XDG_CACHE_HOME=${process.env.XDG_CACHE_HOME ?? `${process.env.HOME}/.cache`}`);
  const server = [SSHD, '-De', '-f', '/dev/null', '-h', file('host-key'), '-p', '22', '-p', '2222'];
  const line = shellLine([...server, ...options.flatMap((option) => ['-o', option])]);
  await Promise.all(
    Array.from({ length: hosts }, (_, host) => {
      const started = cluster.start(`mount -t tmpfs none /run && mkdir /run/sshd && exec ${line}`, {
        host,
        timeout: 600_000,
      });
      return started.waitFor(/(Server listening.*){4}/s);
    }),
  );
  return file('bin');
}
