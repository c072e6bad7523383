/** Starts the ranks of an elastic job: the first ones together, and later ones singly. */
import type { HostAgent, RankEnd } from '../agent/host-agent.js';
import { coresOfEachRank } from '../cores.js';
import { railVariables } from '../direct/launcher.js';
import { rendezvousOn } from '../direct/rendezvous.js';
import { commandLine } from '../environment.js';
import type { JobHosts } from '../job-hosts.js';
import type { JobOutput } from '../job-output.js';
import type { Environment } from '../programs.js';
import { hostOfEachRank } from '../spec.js';
import type { Roster, Started } from './roster.js';
import { type ElasticSpec, elasticVariables } from './spec.js';

export interface StarterEvents {
  ended(rank: Started, end: RankEnd): void;
  unreachable(host: string, reason: string): void;
  /** Something has happened that may call for action. */
  changed(): void;
}

export class Starter {
  readonly #agents = new Map<string, Promise<HostAgent | undefined>>();
  #count = 0;

  constructor(
    private readonly hosts: JobHosts,
    private readonly elastic: ElasticSpec,
    private readonly roster: Roster,
    private readonly output: JobOutput,
    private readonly events: StarterEvents,
  ) {}

  /** Starts a rank on each slot whose host answers. Resolves to those slots, and starts none if they are too few. */
  async startFirst(slots: readonly string[], least: number): Promise<string[]> {
    const { hosts, elastic } = this;
    const found = await Promise.all(slots.map((host) => this.#agentOf(host)));
    const agents = found.filter((agent) => agent !== undefined);
    if (agents.length < least || hosts.spec.signal?.aborted) return agents.map(({ name }) => name);
    const rendezvous = elastic.join ?? (await rendezvousOn(hosts, agents[0], agents));
    if (!elastic.join && hosts.env.SEALRING_KEY_FILE) this.output.say(`latecomers can use --join ${rendezvous}`);
    const isAsPlaced = !elastic.discovery && agents.length === hostOfEachRank(hosts.spec.placement).length;
    const cores = isAsPlaced ? coresOfEachRank(hosts.spec.placement) : undefined;
    for (const [index, agent] of agents.entries()) {
      const place = elastic.join ? {} : { SEALRING_RANK: String(index), SEALRING_SIZE: String(agents.length) };
      const rank = this.#enlist(agent.name, index === 0 && !elastic.join);
      this.#start(rank, agent, { SEALRING_RENDEZVOUS: rendezvous, ...place }, cores?.[index]);
    }
    return agents.map(({ name }) => name);
  }

  /** The slot is taken at once, while the host may take long to answer. */
  async startLatecomer(host: string, sponsor: Started): Promise<void> {
    const rank = Object.assign(this.#enlist(host, false), { sponsor });
    const agent = await this.#agentOf(host);
    if (agent && !rank.isSentAway) return this.#start(rank, agent, { SEALRING_RENDEZVOUS: sponsor.contact?.address });
    this.roster.running.delete(rank);
    this.events.changed();
  }

  /** Takes the secret away from hosts that have no rank, and are not among `listed`. */
  releaseHosts(listed: readonly string[]): void {
    for (const [host, agent] of this.#agents) {
      if (listed.includes(host) || [...this.roster.running].some((rank) => rank.host === host)) continue;
      this.#agents.delete(host);
      void agent.then((each) => each?.close());
    }
  }

  #agentOf(host: string): Promise<HostAgent | undefined> {
    const known = this.#agents.get(host);
    if (known) return known;
    const forget = (): unknown => this.#agents.get(host) === connecting && this.#agents.delete(host);
    const connecting: Promise<HostAgent | undefined> = this.hosts.connect(host).then(
      (agent) => {
        void agent.lost.then(forget);
        return agent;
      },
      (error: Error) => {
        forget();
        this.events.unreachable(host, error.message);
        return undefined;
      },
    );
    this.#agents.set(host, connecting);
    return connecting;
  }

  #enlist(host: string, isFounder: boolean): Started {
    const taken = [...this.roster.running].filter((rank) => rank.host === host).map(({ localRank }) => localRank);
    let localRank = 0;
    while (taken.includes(localRank)) localRank++;
    const rank = { number: this.#count++, host, localRank, isFounder };
    this.roster.running.add(rank);
    return rank;
  }

  #start(rank: Started, agent: HostAgent, place: Environment, cores?: readonly number[]): void {
    const { hosts, output, events } = this;
    const { spec, env } = hosts;
    const variables = {
      ...railVariables(spec, env),
      ...elasticVariables(this.elastic),
      ...place,
      SEALRING_LOCAL_RANK: String(rank.localRank),
    };
    if (spec.verbose) output.say(`process [${rank.number}] on ${rank.host}: ${commandLine(variables, spec.command)}`);
    rank.process = hosts.startRank(agent, {
      ...{ rank: rank.number, variables, cores },
      onOutput: (stream, chunk) => output.fromRank(rank.number, stream, chunk),
      onElasticRecord: (record) => {
        this.roster.noteRecord(rank, record);
        events.changed();
      },
    });
    void rank.process.ended.then((end) => {
      output.rankEnded(rank.number);
      events.ended(rank, end);
    });
  }
}
