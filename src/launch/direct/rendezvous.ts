/** Where the ranks of a direct job meet. */
import { isIPv6 } from 'node:net';
import { SealringError } from '../../common/errors.js';
import type { HostAgent } from '../agent/host-agent.js';
import type { HostFacts } from '../agent/protocol.js';
import type { JobHosts } from '../job-hosts.js';
import { resolveDestination } from '../ssh.js';

const LOOPBACK = /^(localhost$|127\.|::1$)/;

/**
 * The addresses at which `others` should try to reach `first`, the best one first. An address that another machine has
 * too, such as a container bridge's, is left out. `knownAs` is the address that ssh connects to. Behind NAT, none of
 * the host's devices has it.
 */
export function addressesOf(
  first: HostFacts,
  others: readonly HostFacts[],
  { knownAs, devices }: { knownAs?: string; devices?: readonly string[] },
): string[] {
  const elsewhere = others.filter(({ machine }) => machine !== first.machine);
  const taken = new Set(elsewhere.flatMap(({ addresses }) => addresses.map(({ address }) => address)));
  const own = first.addresses
    .filter(({ device, address }) => !taken.has(address) && (devices?.includes(device) ?? true))
    .map(({ address }) => address);
  const names = knownAs && !devices && !LOOPBACK.test(knownAs) ? [knownAs] : [];
  return [...new Set([...names, ...own])];
}

/** The value of SEALRING_RENDEZVOUS for ranks on `others` that are to meet on the host of `first`. */
export async function rendezvousOn(hosts: JobHosts, first: HostAgent, others: readonly HostAgent[]): Promise<string> {
  const { spec, env } = hosts;
  const port = spec.port || Number(env.SEALRING_PORT) || (await first.freePort());
  if (spec.placement.kind === 'local' || spec.placement.kind === 'pretend') return `127.0.0.1:${port}`;
  const knownAs = hosts.cluster ? undefined : await resolveDestination(first.name, env);
  const facts = others.map((agent) => agent.facts);
  const addresses = addressesOf(first.facts, facts, { knownAs, devices: spec.networkInterfaces });
  if (addresses.length === 0 && facts.every(({ machine }) => machine === first.facts.machine))
    return `127.0.0.1:${port}`;
  if (addresses.length === 0) {
    const where = spec.networkInterfaces ? ` on ${spec.networkInterfaces.join(', ')} (--network-interfaces)` : '';
    throw new SealringError('ERR_CONFIG', `${first.name} has no address${where} at which the other hosts can reach it`);
  }
  return `${addresses.map((address) => (isIPv6(address) ? `[${address}]` : address)).join()}:${port}`;
}
