/** MPI takes fewer names than ssh does. It gets a plain name for each host, and an ssh that turns it back. */
import { isIPv4 } from 'node:net';
import { quote, join as shellLine } from 'shlex';
import { hostOfDestination, isThisMachine } from '../ssh.js';

const PLAIN_NAME = /^[a-z][a-z\d-]*(\.[a-z\d-]+)*$/i;

/** The name by which MPI knows each destination. It is the host's own wherever MPI will read that rightly. */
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

/** A script that MPI runs as its ssh. The first argument that is no option is the host. */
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
exec ${shellLine([...ssh])} "\${options[@]}" "$host" "\${@:2}"
`;
}
