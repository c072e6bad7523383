/** What can be learnt before a job starts: whether each host answers ssh, has the software, and reaches the others. */

import { quote, join as shellLine } from 'shlex';
import { addressesOf } from '../launch/direct/rendezvous.js';
import type { JobHosts } from '../launch/job-hosts.js';
import { hostNames, hostOfEachRank, type LaunchSpec } from '../launch/spec.js';
import { resolveDestination } from '../launch/ssh.js';
import { type Finding, type HostFindings, ok, problem, warning } from './findings.js';
import { type Probe, startProbe } from './probe.js';
import { compareVersions, copyCommand, ownVersions } from './versions.js';

/** The port that the advice suggests if the user has not chosen one. */
const SUGGESTED_PORT = 7300;

interface Host {
  readonly name: string;
  readonly ranks: number;
  readonly findings: Finding[];
  probe?: Probe;
}

function sshFailure(name: string, { placement }: LaunchSpec, reason: string): Finding {
  const { port, identityFile } = placement.kind === 'ssh' ? placement : {};
  const target = [...(port ? ['-p', String(port)] : []), ...(identityFile ? ['-i', identityFile] : []), name];
  const remedies: [RegExp, string][] = [
    [/Permission denied/, `run \`ssh-copy-id ${shellLine(target)}\``],
    [/Host key/i, `run \`ssh ${shellLine(target)} true\`, and check the host's key before you accept it`],
    [/node.*not (installed|found)/i, `install Node ${process.version} there, as ${process.execPath}`],
  ];
  const fallback = `check the name, and that sshd runs there, until \`ssh -v ${shellLine(target)} true\` works`;
  return problem('ssh', reason, remedies.find(([symptom]) => symptom.test(reason))?.[1] ?? fallback);
}

function examineSoftware(name: string, { facts }: Probe): Finding[] {
  const findings = [compareVersions(name, facts, ownVersions())];
  if (!facts.hasCwd) {
    findings.push(problem('folder', `${process.cwd()} is missing`, `run \`${copyCommand(process.cwd(), name)}\``));
  }
  for (const { port, error } of facts.ports.filter(({ error }) => error)) {
    const remedy = `choose another --port, or see what holds it with \`ss -ltnp sport = :${port}\``;
    findings.push(problem('ports', `cannot listen on ${port} (${error})`, remedy));
  }
  return findings;
}

function openPorts({ name, ranks }: Host, port: number | undefined): string {
  const first = port ?? SUGGESTED_PORT;
  const range = ranks > 1 ? `${first}:${first + ranks - 1}` : first;
  const flag = port ? '' : `add --port ${first}, and `;
  return `${flag}on ${quote(name)} run \`sudo ufw allow ${range}/tcp\`, or open that in its firewall or security group`;
}

/** Each host dials all the others. One direction is enough for a rail, and so is a third host that both reach. */
async function examinePorts(job: JobHosts, hosts: (Host & { probe: Probe })[], port: number | undefined) {
  const allFacts = hosts.map(({ probe }) => probe.agent.facts);
  const targets = await Promise.all(
    hosts.map(async ({ name, probe }) => ({
      addresses: addressesOf(probe.agent.facts, allFacts, {
        knownAs: job.cluster ? undefined : await resolveDestination(name, job.env),
        devices: job.spec.networkInterfaces,
      }),
      ports: probe.facts.ports.filter(({ error }) => !error).map((each) => each.port),
      greeting: probe.greeting,
    })),
  );
  const problems = await Promise.all(
    hosts.map(({ probe }, from) => {
      const isNear = (to: number): boolean => allFacts[to].machine === allFacts[from].machine;
      return probe.dial(targets.map((target, to) => (isNear(to) ? { ...target, ports: [] } : target)));
    }),
  );
  const relayBetween = (a: number, b: number): Host | undefined =>
    hosts.find((_, third) =>
      [a, b].every((end) => allFacts[end].machine !== allFacts[third].machine && !problems[end][third]),
    );
  for (const [from, { findings }] of hosts.entries()) {
    for (const [to, peer] of hosts.entries()) {
      if (!problems[from][to]) continue;
      const text = `cannot reach ${peer.name} (${problems[from][to]})`;
      const oneWay = to === 0 ? 'the direct launcher needs that, as rank 0 is there' : 'it can dial this host instead';
      const apart = `${text}, nor can it reach this host`;
      // Nothing relays the rendezvous, which is on the first host.
      const relay = from > 0 && to > 0 && relayBetween(from, to);
      const remedy = openPorts(peer, port);
      if (!problems[to][from]) findings.push(warning('ports', `${text}; ${oneWay}`, remedy));
      else if (relay) findings.push(warning('ports', `${apart}; ${relay.name} can relay between them`, remedy));
      else findings.push(problem('ports', apart, remedy));
    }
    if (hosts.length > 1 && !findings.some(({ topic }) => topic === 'ports')) {
      findings.push(ok('ports', `reaches every other host on ${port ? `the ports from ${port}` : 'a random port'}`));
    }
  }
}

/** Both launchers reach hosts in the same way, so this holds for either. */
export async function examineReach(job: JobHosts): Promise<(HostFindings & { hostName?: string })[]> {
  const { spec, env } = job;
  const port = spec.port || Number(env.SEALRING_PORT) || undefined;
  const hostOfRank = hostOfEachRank(spec.placement);
  const hosts = hostNames(spec.placement).map(
    (name, host): Host => ({ name, ranks: hostOfRank.filter((each) => each === host).length, findings: [] }),
  );
  const agents = await Promise.allSettled(hosts.map(({ name }) => job.connect(name)));
  const portsTaken = new Map<string, number>();
  await Promise.all(
    hosts.map(async (host, index) => {
      try {
        const agent = agents[index];
        if (agent.status === 'rejected') throw agent.reason;
        // Two names may lead to one machine. The second one's ports then follow on from the first one's.
        const taken = portsTaken.get(agent.value.facts.machine) ?? 0;
        portsTaken.set(agent.value.facts.machine, taken + host.ranks);
        const ports = port ? Array.from({ length: host.ranks }, (_, rank) => port + taken + rank) : [0];
        host.probe = await startProbe(agent.value, ports);
        host.findings.push(...examineSoftware(host.name, host.probe));
      } catch (error) {
        host.findings.push(sshFailure(host.name, spec, (error as Error).message));
      }
    }),
  );
  spec.signal?.throwIfAborted();
  const answering = hosts.filter((host): host is Host & { probe: Probe } => host.probe !== undefined);
  await examinePorts(job, answering, port);
  return hosts.map(({ name, findings, probe }) => ({ host: name, hostName: probe?.facts.hostName, findings }));
}
