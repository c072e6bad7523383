/** One process's life in an elastic job: for each membership a world, the last commit, and the user's function. */

import { hostname } from 'node:os';
import { setImmediate as nextTurnOfLoop } from 'node:timers/promises';
import { type Communicator, type InitOptions, keepPlace, SealringError } from '../backend/index.js';
import { type OpenedWorld, openWorld } from '../backend/init.js';
import { formatAddress } from '../backend/links/index.js';
import { readJobSecret } from '../backend/security/key-file.js';
import { noteJoining } from '../backend/transport/worker-thread.js';
import { resolveSettings, type Settings } from '../backend/world/settings.js';
import { Log } from '../common/log.js';
import { DelegateClient, interruption, isInterrupted } from './delegate/client.js';
import type { Turn } from './delegate/orders.js';
import { failureOf, isFatal, isLossOfWorld } from './errors.js';
import { Handover } from './handover.js';
import { tellLauncher } from './launcher-records.js';
import type { Failure } from './membership/messages.js';
import { hookProcess, LEFT_ON_NOTICE } from './process-hooks.js';
import { readElasticSettings } from './settings.js';
import { Commits } from './state/commits.js';
import type { StateControls } from './state/elastic-state.js';

export type Training<Result> = (world: Communicator) => Result | Promise<Result>;

/** After so many worlds in a row that fail with no rank coming or going, another try will not help. */
const MOST_FRUITLESS_WORLDS = 5;
const NOTICE_SECONDS = 2;
const PROCESS_ONE =
  'this rank is process 1 of its container, so its witness would die with it and could not prove its death; ' +
  'start it under an init process that outlives it, as examples/Dockerfile does';

export class ElasticRank<Result> {
  private readonly delegate: DelegateClient;
  private readonly commits: Commits;
  private readonly handover: Handover;
  private readonly log: Log;
  private readonly settings: Settings;
  private opened: OpenedWorld | undefined;
  /** Set while the function runs in a world that no commit has ended. */
  private running: { turn: Turn; world: Communicator } | undefined;
  private result: Result | undefined;
  private hasNotice = false;
  /** Whether a commit has ended the present world because a rank is leaving. */
  private awaitsLeaver = false;
  private fruitless = { members: '', worlds: 0 };

  constructor(
    values: object,
    private readonly controls: StateControls,
    private readonly train: Training<Result>,
    private readonly options: InitOptions | undefined,
  ) {
    const settings = resolveSettings(options);
    const elasticSettings = readElasticSettings(settings);
    this.log = new Log(settings.logLevel);
    this.settings = settings;
    this.commits = new Commits(values);
    this.handover = new Handover(this.commits, controls, this.log);
    noteJoining();
    const secret = readJobSecret(settings);
    this.delegate = new DelegateClient(elasticSettings, secret);
    secret.fill(0);
  }

  async run(): Promise<Result> {
    const unhook = hookProcess({ notice: () => this.takeNotice(), exit: (code) => this.exit(code) });
    try {
      await this.announce();
      await this.commits.begin();
      const result = await this.runWorlds();
      tellLauncher({ type: 'finished' });
      await this.delegate.leave();
      return result;
    } catch (error) {
      await this.delegate.leave(this.failureFor(error));
      throw error;
    } finally {
      await this.abandonWorld();
      // The calls of the last world are still to be reported as unhandled.
      await nextTurnOfLoop();
      unhook();
    }
  }

  /** Every rank copies its values, and then all meet in one call, which also says whether anyone comes or goes. */
  async commit(): Promise<void> {
    if (!this.running) throw interruption();
    const { turn, world } = this.running;
    // Signals are handled only between turns of the event loop, which a loop of short calls seldom allows.
    await nextTurnOfLoop();
    await keepPlace(world, 'commit', () => this.commits.stage());
    const wishes = Uint8Array.of(Number(this.hasNotice), Atomics.load(turn.arrivalFlag, 0));
    const [someoneLeaves, someoneWaits] = await world.allreduce(wishes, { op: 'max' });
    this.commits.confirm();
    this.fruitless.worlds = 0;
    if (this.handover.noteCommit(turn)) this.delegate.order({ type: 'committed', number: turn.membership.number });
    if (!someoneLeaves && !someoneWaits) return;
    this.running = undefined;
    this.awaitsLeaver = someoneLeaves === 1;
    throw interruption();
  }

  private async announce(): Promise<void> {
    await this.delegate.until(() => this.delegate.listening ?? this.delegate.end ?? this.hasNotice);
    if (!this.delegate.listening) return;
    const { id, addresses: hosts, port } = this.delegate.listening.contact;
    const address = formatAddress({ hosts: hosts.length > 0 ? hosts : ['127.0.0.1'], port });
    this.log.write('info', `latecomers can join through this rank at ${address}`);
    tellLauncher({ type: 'listening', id, address });
    if (process.pid === 1) this.log.write('warn', PROCESS_ONE);
  }

  private async runWorlds(): Promise<Result> {
    const { delegate } = this;
    for (let turn = await this.nextTurn(); turn; turn = await this.nextTurn(turn)) {
      await this.runIn(turn);
      if (this.awaitsLeaver && this.hasNotice) process.exit(LEFT_ON_NOTICE);
      // The others hear of a leaver from itself. A vote called any sooner would keep it in.
      if (!this.awaitsLeaver) delegate.order({ type: 'change', number: turn.membership.number });
      // A slower rank may still need this one's frames, in order to finish the commit that ended the world.
      await delegate.until(() => delegate.end ?? isInterrupted(turn as Turn));
      await this.abandonWorld();
    }
    return this.result as Result;
  }

  /** Undefined once the job has finished. A rank on notice has no commit to leave at if no world comes soon. */
  private async nextTurn(last?: Turn): Promise<Turn | undefined> {
    const { delegate } = this;
    const hasNews = (): boolean =>
      Boolean(delegate.end || (delegate.turn && delegate.turn !== last && !isInterrupted(delegate.turn)));
    await delegate.until(() => hasNews() || this.hasNotice);
    if (!hasNews() && !(await delegate.within(NOTICE_SECONDS, hasNews))) process.exit(LEFT_ON_NOTICE);
    if (delegate.end?.type === 'failed') throw new SealringError(delegate.end.code, delegate.end.text);
    return delegate.end ? undefined : delegate.turn;
  }

  /** Resolves when the world of `turn` has no more to do. */
  private async runIn(turn: Turn): Promise<void> {
    const { delegate, handover } = this;
    this.awaitsLeaver = false;
    let isSetUp = false;
    handover.prepare(turn);
    try {
      this.opened = await openWorld(delegate.bootstrapFor(turn, this.settings.timeout), this.options);
      const { world } = this.opened;
      await handover.takeOver(turn, world);
      isSetUp = true;
      tellLauncher({ type: 'has-state', number: turn.membership.number });
      if (this.controls.membershipChanges > 0)
        for (const callback of this.controls.resetCallbacks) await callback(world);
      this.running = { turn, world };
      this.result = await this.train(world);
      // A function that swallows the rejection of a commit has not done its work.
      if (!this.running) return;
      // Closing is a collective, which only a timeline needs in order to be written.
      if (this.settings.timeline) await Promise.race([world.close(), delegate.until(() => isInterrupted(turn))]);
      delegate.order({ type: 'returned', number: turn.membership.number });
      await delegate.until(() => delegate.end ?? isInterrupted(turn));
    } catch (error) {
      const isLatecomersFault = !isSetUp && handover.hasLatecomers(turn) && !isFatal(error);
      if (!isLossOfWorld(error, isInterrupted(turn)) && !isLatecomersFault) throw error;
      this.log.write('debug', `the world of membership ${turn.membership.number} has ended: ${error}`);
      this.checkProgress(turn, error);
    } finally {
      this.running = undefined;
    }
  }

  /** A latecomer gives up first, as it is the likely cause. */
  private checkProgress({ membership }: Turn, error: unknown): void {
    const members = membership.members.map(({ id, since }) => `${id} ${since}`).join();
    const worlds = members === this.fruitless.members ? this.fruitless.worlds + 1 : 1;
    this.fruitless = { members, worlds };
    if (worlds < MOST_FRUITLESS_WORLDS - (this.handover.isLatecomer ? 2 : 0)) return;
    const text = `${worlds} worlds in a row have failed with the same ranks: ${(error as Error).message}`;
    throw new SealringError('ERR_PEER_LOST', text, { cause: error });
  }

  private async abandonWorld(): Promise<void> {
    const { opened } = this;
    this.opened = undefined;
    await opened?.abandon(interruption().message);
  }

  /** Undefined if the job can go on without this rank. The launcher is told which it is. */
  private failureFor(error: unknown): Failure | undefined {
    const { end, turn } = this.delegate;
    if (end?.type === 'failed') {
      tellLauncher({ type: end.isOver ? 'dismissed' : end.code === 'ERR_TIMEOUT' ? 'timed-out' : 'left' });
      return undefined;
    }
    const isOwnAffair = !turn || (this.handover.isLatecomer && !isFatal(error));
    tellLauncher({ type: isOwnAffair ? 'left' : 'failed' });
    return isOwnAffair ? undefined : failureOf(`rank ${turn.rank} on ${hostname()}`, error);
  }

  private takeNotice(): void {
    this.hasNotice = true;
    this.delegate.wake();
  }

  /** The process is exiting in the midst of the job: on notice, by `process.exit`, or through an uncaught error. */
  private exit(code: number): void {
    const isLeaving = code === 0 || this.hasNotice;
    if (isLeaving) tellLauncher({ type: 'left' });
    this.delegate.leaveSync(isLeaving ? undefined : this.failureFor(`it exited with status ${code}`));
  }
}
