/** The launcher's end of the one connection that it has to each host. */
import { EventEmitter, once } from 'node:events';
import { readFileSync } from 'node:fs';
import { quote } from 'shlex';
import type { ElasticRecord } from '../../common/elastic-records.js';
import { type Lifeline, type LifelineOptions, startLifeline } from '../lifeline.js';
import { libexec, packageFile } from '../programs.js';
import type { Stream } from '../spec.js';
import type { HostFacts, RankCommand, RankEvent, Reply, Request } from './protocol.js';

export interface AgentOptions extends Omit<LifelineOptions, 'input' | 'onLine'> {
  /** Turns a command into one that runs it on the host. */
  reach(command: string[]): string[];
  /** The job's private folder on the host. The secret goes into its file `key`. */
  folder: string;
  secret?: string;
  outputFolder?: string;
  /** Whether mpirun will start the ranks. */
  adoptsRanks?: boolean;
  /** Another folder to remove at the end. */
  alsoRemove?: string;
}

export interface RankEnd {
  /** The exit status, as a shell gives it. */
  status: number;
  /** Why the connection to the host broke, if that is all we know of the rank's end. */
  lost?: string;
}

export interface RankHandlers {
  onOutput(stream: Stream, chunk: Buffer): void;
  /** The rank's backend says that this rank is the one at fault, and is about to exit. */
  onFailing?(status: number): void;
  onElasticRecord?(record: ElasticRecord): void;
}

/** One running rank. It is killed, even if frozen, when its agent closes or the launcher dies. */
export interface RankProcess {
  /** Resolves after the last of its output. It never rejects. */
  ended: Promise<RankEnd>;
  /** Signals the rank's process group. */
  signal(signal: NodeJS.Signals): void;
  /** Resolves once the rank's pipe has taken the bytes. With no bytes it ends the rank's input. */
  input(bytes?: Buffer): Promise<unknown>;
}

/** The status that ssh gives for a broken connection. */
export const CONNECTION_LOST = 255;

function startScript({ folder, secret, outputFolder, adoptsRanks, alsoRemove, env }: AgentOptions): string {
  const values = {
    folder,
    secret,
    node: process.execPath,
    path: env.PATH,
    program: readFileSync(packageFile('dist/launch/agent/program.js'), 'utf8'),
    mpi_rank: adoptsRanks ? readFileSync(libexec('mpi-rank.sh'), 'utf8') : '',
    output_folder: outputFolder,
    also_remove: alsoRemove,
  };
  const assignments = Object.entries(values).map(([name, value]) => `${name}=${quote(value ?? '')}\n`);
  // These names are unset first. If the user's environment exported one of them, our value would reach the ranks.
  const unset = `unset ${Object.keys(values).join(' ')}\n`;
  return [unset, ...assignments, readFileSync(libexec('host-agent.sh'), 'utf8')].join('');
}

export class HostAgent {
  readonly facts: HostFacts;
  /** Resolves with the reason if the connection breaks before `close`. */
  readonly lost: Promise<string>;
  /** Resolves if a rank of this host joins Sealring, by the end of `close` at the latest. */
  readonly joined: Promise<unknown>;
  readonly #lifeline: Lifeline;
  readonly #replies: EventEmitter;
  /** How to end each rank that `startRank` began and that still runs. */
  readonly #running = new Set<(end: RankEnd) => void>();
  #end: RankEnd | undefined;
  #closing = false;

  /** Starts the agent of the host called `name`. Rejects with the reason, such as ssh's own words. */
  static async connect(name: string, options: AgentOptions): Promise<HostAgent> {
    const input = startScript(options);
    const replies = new EventEmitter().setMaxListeners(0);
    const onLine = (line: string): void => {
      // Only a broken connection cuts a line short, and that is reported separately.
      if (!line.endsWith('}')) return;
      const reply = JSON.parse(line) as Reply;
      replies.emit('rank' in reply ? 'rank' : reply.type, reply);
    };
    // The last word only tells someone who runs `ps` which job this is.
    const command = ['bash', '--norc', '-c', `eval "$(head -c ${Buffer.byteLength(input)})"`, options.folder];
    const lifeline = await startLifeline(options.reach(command), { ...options, input, onLine });
    return new HostAgent(name, options.folder, lifeline, replies);
  }

  private constructor(
    readonly name: string,
    readonly folder: string,
    lifeline: Lifeline,
    replies: EventEmitter,
  ) {
    this.#lifeline = lifeline;
    this.#replies = replies;
    this.facts = JSON.parse(/^facts (.*)$/m.exec(lifeline.report)?.[1] ?? '');
    this.joined = once(replies, 'joined');
    this.lost = new Promise((resolve) => {
      void lifeline.ended.then((reason) => {
        this.#end = this.#closing ? { status: 137 } : { status: CONNECTION_LOST, lost: reason };
        if (!this.#closing) resolve(reason);
        for (const end of this.#running) end(this.#end);
      });
    });
  }

  /** What the host printed of its networks. */
  get report(): string {
    return this.#lifeline.report;
  }

  /** Calls `listener` for whatever happens to a rank of this host. */
  onRankEvent(listener: (event: RankEvent) => void): void {
    this.#replies.on('rank', listener);
  }

  /** Calls `listener` with the verdict on each call of this host's ranks that times out. */
  onTimeOut(listener: (verdict: string) => void): void {
    this.#replies.on('timed-out', ({ verdict }) => listener(verdict));
  }

  /** Starts one rank on this host. */
  startRank(command: RankCommand, { onOutput, onFailing, onElasticRecord }: RankHandlers): RankProcess {
    const { rank } = command;
    const ended = new Promise<RankEnd>((resolve) => {
      if (this.#end) return resolve(this.#end);
      const end = (how: RankEnd): void => {
        this.#running.delete(end);
        this.#replies.off('rank', listener);
        resolve(how);
      };
      const listener = (event: RankEvent): void => {
        if (event.rank !== rank) return;
        if (event.type === 'output') onOutput(event.stream, Buffer.from(event.bytes, 'base64'));
        else if (event.type === 'failing') onFailing?.(event.status);
        else if (event.type === 'elastic') onElasticRecord?.(JSON.parse(event.text));
        else if (event.type === 'ended') end({ status: event.status });
      };
      this.#running.add(end);
      this.onRankEvent(listener);
      this.#send({ type: 'start', ...command });
    });
    return {
      ended,
      signal: (signal) => this.#send({ type: 'signal', signal, rank }),
      input: async (bytes) => {
        this.#send({ type: 'input', rank, bytes: bytes?.toString('base64') });
        return bytes && once(this.#replies, 'input-taken');
      },
    };
  }

  /** Signals every rank of this host. */
  signalRanks(signal: NodeJS.Signals): void {
    this.#send({ type: 'signal', signal });
  }

  /** A TCP port on which nothing listens on this host. */
  async freePort(): Promise<number> {
    this.#send({ type: 'find-port' });
    const broken = this.#lifeline.ended.then((reason) => Promise.reject(new Error(`${this.name}: ${reason}`)));
    const [{ port }] = await Promise.race([once(this.#replies, 'port'), broken]);
    return port;
  }

  /** Stops reading output until `moment`. Ranks that go on writing are then blocked. */
  pauseUntil(moment: Promise<unknown>): void {
    this.#lifeline.pauseUntil(moment);
  }

  /** Kills the host's ranks and removes the job's folder there. Resolves after the last of their output. */
  close(): Promise<void> {
    this.#closing = true;
    return this.#lifeline.release();
  }

  #send(request: Request): void {
    if (!this.#closing) this.#lifeline.tell(JSON.stringify(request));
  }
}
