/**
 * MPI accepts fewer forms of host name than ssh does. So it gets a plain name for each host, and an ssh wrapper that
 * turns that name back into the destination.
 */
import { isIPv4 } from 'node:net';
import { quote, join as shellLine } from 'shlex';
import { hostOfDestination, isThisMachine } from '../ssh.js';

const PLAIN_NAME = /^[a-z][a-z\d-]*(\.[a-z\d-]+)*$/i;
// Between single quotes, fish still reads a backslash and tcsh an exclamation mark.
const ESCAPE_OUTSIDE_QUOTES = String.raw`s/['\!]/'\\&'/g`;

/**
 * The name by which MPI knows each destination. It is the host's own name wherever MPI would understand that correctly.
 */
export function namesForMpi(destinations: readonly string[]): string[] {
  const hosts = destinations.map(hostOfDestination);
  return hosts.map((host, index) => {
    const isPlain = PLAIN_NAME.test(host) || isIPv4(host);
    if (host === destinations[index] && (isPlain || isThisMachine(host))) return isPlain ? host : 'localhost';
    // MPI would merge two logins on one host, and would not log in to this machine at all.
    const isUnique = hosts.indexOf(host) === hosts.lastIndexOf(host) && !isThisMachine(host);
    return isPlain && isUnique ? host : `sealring-host-${index}`;
  });
}

/**
 * A script that MPI runs as its ssh. The first argument that is no option is the host. MPI writes its commands for a
 * Bourne shell, so the script has the login shell pass them to bash, in quotes that fish and tcsh read as sh does.
 */
export function sshWrapper(ssh: readonly string[], destinations: readonly string[]): string {
  const cases = namesForMpi(destinations).map((name, index) => `  ${name}) host=${quote(destinations[index])} ;;\n`);
  return `#!/usr/bin/env bash
options=()
while [[ $1 == -* ]]; do
  case $1 in -[BbcDEeFIiJLlmOoPpRSWw]) options+=("$1") && shift ;; esac
  options+=("$1") && shift
done
host=$1
case $host in
${cases.join('')}esac
command=\${*:2}
# This is how Open MPI asks for which shell it should write.
if [[ $command == 'echo $SHELL' ]]; then exec echo /bin/bash; fi
quoted=$(sed ${quote(ESCAPE_OUTSIDE_QUOTES)} <<<"$command")
exec ${shellLine([...ssh])} "\${options[@]}" "$host" "exec bash --norc -c '$quoted'"
`;
}
