/** The direct launcher: each host's agent starts its ranks, so everything between hosts travels inside ssh. */
import { coresOfEachRank } from '../cores.js';
import { commandLine, jobEnvironment, rankVariables } from '../environment.js';
import { forwardInput } from '../input.js';
import { type JobHosts, nameJobFolder } from '../job-hosts.js';
import type { Launcher } from '../launcher.js';
import type { Environment } from '../programs.js';
import { hostNames, hostOfEachRank, type LaunchSpec, type Outcome, say } from '../spec.js';
import { hostOfDestination } from '../ssh.js';
import { Supervisor } from '../supervisor.js';
import { rendezvousOn } from './rendezvous.js';

/** The rails that `--network-interfaces` asks for, unless the user has chosen rails. */
export function railVariables({ networkInterfaces }: LaunchSpec, env: Environment): Environment {
  if (!networkInterfaces || !['auto', 'tcp'].includes(env.SEALRING_RAILS ?? 'auto')) return {};
  return { SEALRING_RAILS: networkInterfaces.map((name) => `tcp:${name}`).join() };
}

/** Each rank's place in the job. Local ranks count by machine, because they choose ports there. */
function placeVariables(spec: LaunchSpec, env: Environment, rendezvous: string, machines: readonly string[]) {
  const ranksSoFar = new Map<string, number>();
  return machines.map((machine, rank): Environment => {
    const localRank = ranksSoFar.get(machine) ?? 0;
    ranksSoFar.set(machine, localRank + 1);
    return {
      ...railVariables(spec, env),
      SEALRING_RENDEZVOUS: rendezvous,
      SEALRING_RANK: String(rank),
      SEALRING_SIZE: String(machines.length),
      SEALRING_LOCAL_RANK: String(localRank),
      // PyTorch scripts read these, as torchrun sets them.
      RANK: String(rank),
      WORLD_SIZE: String(machines.length),
      LOCAL_RANK: String(localRank),
      LOCAL_WORLD_SIZE: String(machines.filter((each) => each === machine).length),
    };
  });
}

function nameOfEachRanksHost({ placement }: LaunchSpec): string[] {
  const names = hostNames(placement);
  return hostOfEachRank(placement).map((host) => names[host]);
}

function describe(spec: LaunchSpec): string {
  const env = jobEnvironment(spec);
  const names = nameOfEachRanksHost(spec);
  const shared = { ...spec.env, ...rankVariables(spec, env, nameJobFolder(spec), 0) };
  const rendezvous = `${hostOfDestination(names[0])}:${spec.port || Number(env.SEALRING_PORT) || 'PORT'}`;
  return placeVariables(spec, env, rendezvous, names)
    .map((own, rank) => `# rank ${rank} on ${names[rank]}\n${commandLine({ ...shared, ...own }, spec.command)}`)
    .join('\n');
}

async function run(hosts: JobHosts): Promise<Outcome> {
  const { spec } = hosts;
  const names = nameOfEachRanksHost(spec);
  const agents = await hosts.connectAll([...new Set(names)]);
  const agentByName = new Map(agents.map((agent) => [agent.name, agent]));
  const agentOfRank = names.flatMap((name) => agentByName.get(name) ?? []);
  const rendezvous = await rendezvousOn(hosts, agentOfRank[0], agents);
  spec.signal?.throwIfAborted();
  const machines = agentOfRank.map((agent) => agent.facts.machine);
  const places = placeVariables(spec, hosts.env, rendezvous, machines);
  const cores = coresOfEachRank(spec.placement);

  const supervisor = new Supervisor(hosts);
  const ends = agentOfRank.map(async (agent, rank) => {
    if (spec.verbose) say(spec, `rank ${rank} on ${agent.name}: ${commandLine(places[rank], spec.command)}`);
    const takesInput = rank === 0 && !spec.onOutput;
    const running = hosts.startRank(agent, {
      rank,
      variables: places[rank],
      cores: cores?.[rank],
      takesInput,
      onOutput: (stream, chunk) => supervisor.output.fromRank(rank, stream, chunk),
      onFailing: (status) => supervisor.failing(rank, status),
    });
    supervisor.started(rank);
    if (takesInput) forwardInput(running);
    const { status, lost } = await running.ended;
    if (lost === undefined) supervisor.ended(rank, status);
    else supervisor.hostLost(agent.name, lost);
  });
  await Promise.race([Promise.all(ends), supervisor.givenUp]);
  await hosts.close();
  return supervisor.conclude();
}

export const directLauncher: Launcher = { describe, run };
