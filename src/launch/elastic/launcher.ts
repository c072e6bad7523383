/**
 * The elastic launcher. The ranks agree on their membership by themselves, so it only starts them, sends away those
 * that are no longer wanted, and works out the job's exit status.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { SealringError } from '../../common/errors.js';
import type { RankEnd } from '../agent/host-agent.js';
import { directLauncher } from '../direct/launcher.js';
import { commandLine } from '../environment.js';
import { statusOfSignal } from '../interruption.js';
import type { JobHosts } from '../job-hosts.js';
import { JobOutput } from '../job-output.js';
import type { Launcher } from '../launcher.js';
import { hostNames, hostOfEachRank, type LaunchSpec, type Outcome, STOP_GRACE } from '../spec.js';
import { discoverHosts } from './discovery.js';
import { Rests } from './rests.js';
import { describeEnd, Roster, type Started } from './roster.js';
import { DEFAULT_ELASTIC_TIMEOUT, type Discovery, type ElasticSpec, elasticVariables } from './spec.js';
import { Starter } from './starter.js';
import { planTurnover } from './turnover.js';

const DISCOVERY_MS = 1000;
const CHECK_MS = 250;
/** A rank that the others have gone on without gets this long to come back, before another takes its slot. */
const RETURN_MS = 60_000;
/** A member that has not heard of the job's finish after this long is frozen or cut off. */
const FINISH_MS = 30_000;

class ElasticJob {
  readonly #roster = new Roster();
  readonly #output: JobOutput;
  readonly #rests: Rests;
  readonly #starter: Starter;
  readonly #done = new AbortController();
  /** A host's name for each slot that the job may use. */
  #slots: string[];
  #isHandingOver = false;
  #wake = (): void => {};

  constructor(
    private readonly hosts: JobHosts,
    private readonly elastic: ElasticSpec,
  ) {
    const { placement } = hosts.spec;
    this.#slots = hostOfEachRank(placement).map((host) => hostNames(placement)[host]);
    this.#output = new JobOutput(hosts.spec);
    this.#rests = new Rests(elastic.discovery?.rest);
    this.#starter = new Starter(hosts, elastic, this.#roster, this.#output, {
      ended: (rank, end) => this.#ended(rank, end),
      unreachable: (host, reason) => this.#hostFailed(host, `${host} cannot be reached (${reason})`),
      changed: () => this.#wake(),
    });
  }

  async run(): Promise<Outcome> {
    const { hosts, elastic } = this;
    const { signal } = hosts.spec;
    const roster = this.#roster;
    try {
      if (elastic.discovery) {
        await this.#discover(elastic.discovery);
        void this.#keepDiscovering(elastic.discovery);
      }
      do {
        await this.#startFirst();
        for (; roster.running.size > 0 && !signal?.aborted; await this.#pause()) this.#review();
        // Only rank 0 can begin a job. If it is lost before that, no work is, and the others start over.
      } while (!roster.hasBegun && !roster.over && !signal?.aborted && !elastic.join);
      if (signal?.aborted) return await this.#stop(signal.reason);
      const { text, ...outcome } = roster.conclude();
      this.#output.finish();
      if (text && !this.#output.complaints?.speakForJob(outcome.failedRank)) this.#output.say(text);
      return outcome;
    } finally {
      this.#done.abort();
      this.#output.finish();
    }
  }

  async #startFirst(): Promise<void> {
    const { discovery, minRanks, maxRanks, join, timeout = DEFAULT_ELASTIC_TIMEOUT } = this.elastic;
    const least = discovery?.startingRanks ?? (join ? 1 : minRanks);
    const deadline = performance.now() + 1000 * timeout;
    for (let said = ''; !this.hosts.spec.signal?.aborted; await this.#pause()) {
      const slots = this.#slots.filter((host) => !this.#rests.isResting(host)).slice(0, maxRanks);
      const usable = slots.length < least ? slots : await this.#starter.startFirst(slots, least);
      if (usable.length >= least) return;
      const shortage = `the job needs ${least} slots to start, and has ${usable.length}`;
      if (!discovery) throw new SealringError('ERR_PEER_LOST', shortage);
      if (performance.now() > deadline)
        throw new SealringError('ERR_TIMEOUT', `gave up after ${timeout} s: ${shortage}`);
      if (said !== shortage) this.#output.say(`waiting for ${discovery.script} to list more hosts: ${shortage}`);
      said = shortage;
    }
  }

  #review(): void {
    const roster = this.#roster;
    for (const rank of roster.running) if (this.#isUnwanted(rank)) this.#sendAway(rank, 'SIGKILL');
    if (roster.over || !roster.hasBegun || !this.elastic.discovery) return;
    const { leaving, kept, starting } = planTurnover(roster, this.#slots, {
      maxRanks: this.elastic.maxRanks,
      isResting: (host) => this.#rests.isResting(host),
    });
    for (const rank of leaving) this.#sendAway(rank, 'SIGTERM');
    if (kept.length > 0 && !this.#isHandingOver) {
      const names = [...new Set(kept.map(({ host }) => host))].join(', ');
      this.#output.say(`no longer listed, but staying until a listed host has the state: ${names}`);
    }
    this.#isHandingOver = kept.length > 0;
    this.#starter.releaseHosts(this.#slots);
    const { sponsor } = roster;
    if (!sponsor) return;
    for (const host of starting) {
      void this.#starter.startLatecomer(host, sponsor);
    }
  }

  #isUnwanted(rank: Started): boolean {
    const roster = this.#roster;
    const { over } = roster;
    const since = (moment = Number.POSITIVE_INFINITY): number => performance.now() - moment;
    if (over?.how === 'plain') return false;
    if (over?.how === 'failed') return !rank.farewell && since(over.at) > 1000 * STOP_GRACE;
    if (over) return rank.farewell !== 'finished' && (!roster.isMember(rank) || since(over.at) > FINISH_MS);
    if (!roster.hasBegun) return !this.elastic.join && ![...roster.running].some(({ isFounder }) => isFounder);
    // A latecomer may never have reached the job through a member that has gone since.
    const { sponsor, wasMember } = rank;
    if (sponsor && !wasMember) return !roster.running.has(sponsor) || !roster.isMember(sponsor);
    const { discovery, timeout = DEFAULT_ELASTIC_TIMEOUT } = this.elastic;
    // With no member left here, a rank that has not given up by itself is frozen.
    return (
      (discovery !== undefined || !roster.sponsor) &&
      since(rank.droppedAt) > RETURN_MS + (discovery ? 0 : 1000 * timeout)
    );
  }

  #sendAway(rank: Started, signal: 'SIGTERM' | 'SIGKILL'): void {
    rank.isSentAway = true;
    rank.process?.signal(signal);
    // The host of a rank that is out of the job may be out of reach too, and would keep us waiting for its end.
    if (signal === 'SIGKILL' && this.#roster.over) this.#roster.running.delete(rank);
  }

  #ended(rank: Started, end: RankEnd): void {
    const roster = this.#roster;
    if (roster.running.has(rank)) roster.noteEnd(rank, end);
    if (!rank.isSentAway && !roster.over && !this.hosts.spec.signal?.aborted) {
      if (this.elastic.discovery || !roster.hasBegun) this.#hostFailed(rank.host, describeEnd(rank, end));
    }
    this.#wake();
  }

  /** Without a discovery script, nothing says that a failed slot could be used again. */
  #hostFailed(host: string, what: string): void {
    if (this.#done.signal.aborted) return;
    if (this.elastic.discovery) {
      const seconds = this.#rests.noteFailure(host);
      if (seconds !== undefined) this.#output.say(`${what}; ${host} rests for ${seconds} s`);
      return;
    }
    const slot = this.#slots.indexOf(host);
    if (slot >= 0) this.#slots.splice(slot, 1);
    this.#output.say(what);
  }

  async #discover(discovery: Discovery): Promise<void> {
    const { env, spec } = this.hosts;
    const signal = AbortSignal.any([this.#done.signal, ...(spec.signal ? [spec.signal] : [])]);
    const found = await discoverHosts(discovery, { env, cwd: spec.cwd, signal });
    const slots = found.flatMap(({ name, slots }) => new Array<string>(slots).fill(name));
    // A script whose own query has failed often prints nothing, and still exits with 0.
    if (slots.length === 0 && this.#roster.running.size > 0)
      throw new SealringError('ERR_INPUT', `the discovery script ${discovery.script} listed no host`);
    this.#slots = slots;
  }

  /** A script that fails now and then must not cost the job its hosts, so the last list holds meanwhile. */
  async #keepDiscovering(discovery: Discovery): Promise<void> {
    const { signal } = this.#done;
    for (let complaint = ''; !signal.aborted; ) {
      try {
        await sleep(DISCOVERY_MS, undefined, { signal });
        await this.#discover(discovery);
        complaint = '';
      } catch (error) {
        const { message } = error as Error;
        if (message !== complaint && !signal.aborted)
          this.#output.say(`${message}; keeping the hosts that it listed last`);
        complaint = message;
      }
    }
  }

  /** Ranks hear first, and have a moment to reach their next commit. */
  async #stop(reason: unknown): Promise<Outcome> {
    this.hosts.signalRanks('SIGTERM');
    const deadline = performance.now() + 1000 * STOP_GRACE;
    while (this.#roster.running.size > 0 && performance.now() < deadline) await this.#pause();
    return { exitCode: statusOfSignal(reason) };
  }

  #pause(): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, CHECK_MS);
      this.#wake = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }
}

function describe(spec: LaunchSpec, elastic: ElasticSpec): string {
  const env = { ...spec.env, ...elasticVariables(elastic) };
  const { discovery, join } = elastic;
  if (!discovery && !join) return directLauncher.describe({ ...spec, env });
  const where = discovery ? `each slot that ${discovery.script} lists` : 'each slot';
  return `# on ${where}\n${commandLine({ ...env, SEALRING_RENDEZVOUS: join ?? 'HOST:PORT' }, spec.command)}`;
}

export function elasticLauncher(elastic: ElasticSpec): Launcher {
  return { describe: (spec) => describe(spec, elastic), run: (hosts) => new ElasticJob(hosts, elastic).run() };
}
