/** The hosts of one attempt at a job: how each is reached, and the secret and variables that their ranks share. */
import { randomBytes } from 'node:crypto';
import { once, setMaxListeners } from 'node:events';
import { accessSync, constants } from 'node:fs';
import { join, resolve } from 'node:path';
import { join as shellLine } from 'shlex';
import { SealringError } from '../common/errors.js';
import { type AgentOptions, HostAgent, type RankHandlers, type RankProcess } from './agent/host-agent.js';
import type { Cluster } from './emulate/cluster.js';
import { forwardedVariables, jobEnvironment, rankVariables } from './environment.js';
import { JoinWatch } from './join-watch.js';
import { type Environment, plainTemporaryFolder } from './programs.js';
import { DEFAULT_START_TIMEOUT, type LaunchSpec } from './spec.js';
import { isThisMachine, sshCommand } from './ssh.js';

type Overrides = Partial<Pick<AgentOptions, 'folder' | 'adoptsRanks' | 'alsoRemove'>>;

export interface RankOptions extends RankHandlers {
  /** Names the rank in output files. No two running ranks of a host may share it. */
  rank: number;
  /** Laid over the variables that all ranks get. */
  variables: Environment;
  /** The only cores that it may use. */
  cores?: readonly number[];
  takesInput?: boolean;
}

/** A fresh name for a job's private folder. It is in memory, so that the secret never reaches a disk. */
export function nameJobFolder({ placement }: LaunchSpec): string {
  let memory = '/dev/shm';
  try {
    if (placement.kind === 'local' || placement.kind === 'pretend') accessSync(memory, constants.W_OK);
  } catch {
    memory = plainTemporaryFolder();
  }
  return join(memory, `sealring-job-${randomBytes(8).toString('hex')}`);
}

export class JobHosts {
  /** The environment of the processes that the launcher starts on this machine. */
  readonly env: Environment;
  readonly joinWatch: JoinWatch;
  readonly #secret: string | undefined;
  /** The latest time-out that a rank has explained. `at` is a time of `performance.now`. */
  timeOut: { verdict: string; at: number } | undefined;
  readonly #agents = new Set<HostAgent>();
  #drained: Promise<unknown> | undefined;

  /** With a `cluster`, the hosts are its own: n0, n1, ... */
  constructor(
    readonly spec: LaunchSpec,
    readonly restarts = 0,
    readonly cluster?: Cluster,
  ) {
    this.env = { ...jobEnvironment(spec), ...cluster?.env };
    this.joinWatch = new JoinWatch(spec, this.env);
    // Every host that is being connected listens for an interruption.
    if (spec.signal) setMaxListeners(0, spec.signal);
    this.#secret = this.env.SEALRING_KEY_FILE ? undefined : randomBytes(32).toString('hex');
  }

  /** Starts an agent on a host, which gets the job's secret through standard input. Rejects with the bare reason. */
  async connect(name: string, overrides: Overrides = {}): Promise<HostAgent> {
    const { spec, env } = this;
    const agent = await HostAgent.connect(name, {
      reach: (command) => this.#reach(name, command),
      folder: nameJobFolder(spec),
      secret: this.#secret,
      outputFolder: spec.outputFolder && resolve(spec.cwd ?? '.', spec.outputFolder),
      env,
      timeout: spec.startTimeout ?? DEFAULT_START_TIMEOUT,
      signal: spec.signal,
      ...overrides,
    });
    this.#agents.add(agent);
    agent.onTimeOut((verdict) => {
      this.timeOut = { verdict, at: performance.now() };
    });
    this.joinWatch.follow(agent);
    void agent.lost.then(() => this.#agents.delete(agent));
    if (!spec.onOutput) agent.onRankEvent(() => this.#keepPace(agent));
    return agent;
  }

  /** Connects to all the hosts at once. A failure is one `ERR_PEER_LOST` that names each host that did not answer. */
  async connectAll(names: readonly string[], overrides?: (name: string) => Overrides): Promise<HostAgent[]> {
    const outcomes = await Promise.allSettled(names.map((name) => this.connect(name, overrides?.(name))));
    const failures = outcomes.flatMap((outcome, index) =>
      outcome.status === 'rejected' ? [`${names[index]} (${outcome.reason.message})`] : [],
    );
    if (failures.length > 0) throw new SealringError('ERR_PEER_LOST', `cannot start the job on ${failures.join(', ')}`);
    return outcomes.flatMap((outcome) => (outcome.status === 'fulfilled' ? [outcome.value] : []));
  }

  /** Starts the job's command as one rank on the agent's host, with the job's key and forwarded variables. */
  startRank(agent: HostAgent, { rank, variables, cores, takesInput, ...handlers }: RankOptions): RankProcess {
    const { spec, env } = this;
    const shared = { ...forwardedVariables(spec, env), ...rankVariables(spec, env, agent.folder, this.restarts) };
    const command = cores ? ['taskset', '-c', cores.join(), ...spec.command] : spec.command;
    const cwd = resolve(spec.cwd ?? '.');
    return agent.startRank({ rank, command, cwd, variables: { ...shared, ...variables }, takesInput }, handlers);
  }

  /** Signals every rank of the job. */
  signalRanks(signal: NodeJS.Signals): void {
    for (const agent of this.#agents) agent.signalRanks(signal);
  }

  /** Kills every rank, and removes the secret from every host. */
  async close(): Promise<void> {
    await Promise.all([...this.#agents].map((agent) => agent.close()));
  }

  #reach(name: string, command: string[]): string[] {
    if (this.cluster) return this.cluster.on(name, command, '/');
    return isThisMachine(name) ? command : [...sshCommand(this.spec, this.env), name, shellLine(command)];
  }

  /** If our own output is read slowly, this makes the ranks wait, so that their output does not pile up in memory. */
  #keepPace(agent: HostAgent): void {
    const full = [process.stdout, process.stderr].find((stream) => stream.writableNeedDrain);
    if (!full) return;
    this.#drained ??= once(full, 'drain')
      .catch(() => {})
      .finally(() => {
        this.#drained = undefined;
      });
    agent.pauseUntil(this.#drained);
  }
}
