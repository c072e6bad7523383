/** Gives the membership protocol its links, clock and witness, and tells the rank when to start and end a world. */

import { randomBytes } from 'node:crypto';
import { describePlace, type Port } from '../../backend/links/index.js';
import type { JobId } from '../../backend/security/job.js';
import type { ErrorCode } from '../../common/errors.js';
import { Log } from '../../common/log.js';
import { tellLauncher } from '../launcher-records.js';
import type { Cause, Contact, Membership, Status } from '../membership/messages.js';
import { Protocol } from '../membership/protocol.js';
import type { ElasticSettings } from '../settings.js';
import { withAddress } from './addresses.js';
import { refusalIn } from './find-job.js';
import { Mesh } from './mesh.js';
import { type DelegateData, type Order, type Report, sharedFlag, type Turn } from './orders.js';
import { Rounds } from './rounds.js';
import { describeWait, QUIET_MS } from './waiting.js';
import type { Talk } from './wire.js';
import { Witness } from './witness.js';

const LONGEST_HEARTBEAT_MS = 300;
const TICKS_A_HEARTBEAT = 3;
/** If a link is back within this many heartbeats, the job can keep its world. */
const GRACE_HEARTBEATS = 5;

export class Delegate {
  private readonly settings: ElasticSettings;
  private readonly log: Log;
  private readonly witness: Witness;
  private readonly mesh: Mesh;
  private readonly rounds: Rounds;
  private readonly protocol: Protocol;
  private readonly silence: number;
  private readonly heartbeat: number;
  private readonly timer: NodeJS.Timeout;
  /** Undefined while this process has no world to run. */
  private turn: Turn | undefined;
  private lastRun: Membership | undefined;
  private causes: Record<string, Cause> = {};
  private committedIn = 0;
  private tickedAt = performance.now();
  /** For how many milliseconds a member has been missed, or this process has been without a world. */
  private troubled = 0;
  /** The part of that time which counts toward the time limit. */
  private stranded = 0;
  private lastSaid = '';
  private lastWarning = '';
  private isClosing = false;

  constructor(
    data: DelegateData,
    job: JobId,
    private readonly self: Contact,
    port: Port,
    private readonly report: (report: Report) => void,
    private readonly onClosed: () => void,
  ) {
    const { settings, secret } = data;
    this.settings = settings;
    this.log = new Log(settings.logLevel);
    this.silence = 1000 * settings.heartbeatTimeout;
    this.heartbeat = Math.min(LONGEST_HEARTBEAT_MS, this.silence / 8);
    this.witness = new Witness(
      {
        secret: Buffer.from(secret).toString('hex'),
        job,
        seconds: settings.heartbeatTimeout + settings.elasticTimeout,
      },
      (reason) => {
        this.log.write('warn', `this rank has lost its witness (${reason}), so its death could not be proven`);
      },
    );
    this.mesh = new Mesh(self, port, data, job, {
      refused: ({ message }) => this.warnOnce(message),
      connected: (id) => this.connected(id),
      disconnected: (id) => this.protocol.disconnected(id),
      receive: (from, message, address) => this.receive(from, message, address),
    });
    this.rounds = new Rounds(
      self.id,
      (to, part) => this.mesh.send(to, part),
      (number, round, messages) => report({ type: 'gathered', number, round, messages }),
    );
    const founds = settings.rank === 0 ? { job: randomBytes(8).toString('hex'), limits: settings.limits } : undefined;
    const { witness } = this;
    this.protocol = new Protocol(
      { self, founds, heartbeat: this.heartbeat, silence: this.silence },
      {
        deposit: (testament) => witness.deposit(testament),
        send: (to, message) => witness.afterDeposits(() => this.mesh.send(to, message)),
        decided: (membership) => witness.afterDeposits(() => this.decided(membership)),
        failed: ({ code, text }) => this.fail(code, text, true),
      },
    );
    this.timer = setInterval(() => this.tick(), this.heartbeat / TICKS_A_HEARTBEAT);
    this.mesh.reach([]);
  }

  obey(order: Order): void {
    if (order.type === 'gather') this.rounds.contribute(order.number, order.round, order.bytes);
    else if (order.type === 'returned') this.protocol.reportReturn(order.number);
    else if (order.type === 'committed') this.noteCommit(order.number);
    else if (order.type === 'leave') {
      this.protocol.leave(order.failure);
      this.close();
    } else {
      if (order.number === this.turn?.membership.number) this.interrupt();
      this.protocol.requestChange(order.number);
    }
  }

  private connected(id: string): void {
    this.protocol.connected(id);
    this.rounds.repeatTo(id);
    const job = this.protocol.membership?.job;
    if (job && this.committedIn > 0) this.mesh.send(id, { type: 'committed', job, number: this.committedIn });
  }

  private receive(from: string | undefined, message: Talk, address: string): void {
    const job = this.protocol.membership?.job;
    if (message.type === 'gone') this.protocol.witnessed(message.testament);
    else if (!from) return;
    else if (message.type === 'round') this.rounds.receive(from, message);
    else if (message.type === 'committed') {
      if (message.job === job || !this.protocol.membership?.number) this.noteCommit(message.number);
    } else if (message.type === 'status') {
      if (this.isOfAnotherJob(message)) this.leaveOtherJob(message.contact);
      else this.protocol.receive(from, { ...message, contact: withAddress(message.contact, address) });
    } else this.protocol.receive(from, message);
  }

  /**
   * Two jobs that were started by hand may have the same name, or none. A process with a rank may take the place of a
   * member that was lost, but a job under way that has that rank alive, or began at another size, is not its own.
   */
  private isOfAnotherJob({ contact, number, hears }: Status): boolean {
    const { self, protocol } = this;
    const isMember = protocol.membership?.number && protocol.membership.members.some(({ id }) => id === self.id);
    if (self.startingRank === undefined || this.lastRun || isMember) return false;
    if (number <= 0 || !hears.includes(contact.id)) return false;
    const sizesDiffer = Boolean(
      self.startingSize && contact.startingSize && self.startingSize !== contact.startingSize,
    );
    return sizesDiffer || contact.startingRank === self.startingRank;
  }

  private leaveOtherJob({ host, startingRank, startingSize }: Contact): void {
    if (this.isClosing) return;
    const member = `rank ${startingRank}${startingSize ? ` of ${startingSize}` : ''}`;
    const text =
      `another job has ${describePlace(this.settings.rendezvous)}: it is under way, with its ${member} on ${host}; ` +
      'give each job a port of its own, or set no rank in order to join that one';
    this.fail('ERR_CONFIG', text, false);
  }

  private warnOnce(text: string): void {
    if (text !== this.lastWarning) this.log.write('warn', text);
    this.lastWarning = text;
  }

  private noteCommit(number: number): void {
    if (number <= this.committedIn) return;
    this.committedIn = number;
    const job = this.protocol.membership?.job;
    if (job && this.turn) this.mesh.sendToAll({ type: 'committed', job, number });
  }

  private decided(membership: Membership): void {
    if (this.isClosing) return;
    const { members, limits, number, finished } = membership;
    const rank = members.findIndex(({ id }) => id === this.self.id);
    if (finished) {
      if (rank < 0) this.fail('ERR_CLOSED', 'the job has finished without this rank', true);
      else this.report({ type: 'finished' });
      this.close();
      return;
    }
    if (rank >= 0) tellLauncher({ type: 'membership', number, ids: members.map(({ id }) => id) });
    else tellLauncher({ type: 'in-touch' });
    this.interrupt();
    this.rounds.begin(membership);
    this.mesh.reach(members);
    this.causes = { ...this.causes, ...membership.causes };
    if (rank < 0 || number === 0 || members.length < limits.minSize) return;
    const { causes, committedIn } = this;
    this.turn = { membership, rank, causes, committedIn, abortFlag: sharedFlag(), arrivalFlag: sharedFlag() };
    this.report({ type: 'turn', turn: this.turn });
    this.lastRun = membership;
    this.troubled = 0;
    this.stranded = 0;
    this.lastSaid = '';
    // A rank whose JavaScript is busy may miss a few turns. The causes accumulate, so that it still learns why members
    // left.
    this.causes = Object.fromEntries(Object.entries(causes).slice(-(members.length + 64)));
  }

  /** Ends the present world, even if the rank's thread is blocked in one of its calls. */
  private interrupt(): void {
    if (!this.turn) return;
    Atomics.store(this.turn.abortFlag, 0, 1);
    this.report({ type: 'interrupted', number: this.turn.membership.number });
    this.turn = undefined;
    this.troubled = 0;
  }

  private tick(): void {
    // If this process was frozen, that time must not count as the others being silent.
    const elapsed = Math.min(performance.now() - this.tickedAt, 2 * this.heartbeat);
    this.tickedAt = performance.now();
    const { protocol, turn } = this;
    protocol.tick(elapsed);
    this.mesh.tick(elapsed, this.silence + 2 * this.heartbeat);
    if (protocol.isOver) return;
    this.mesh.reach(protocol.membership?.members ?? []);
    this.troubled = turn && protocol.absent.length === 0 ? 0 : this.troubled + elapsed;
    if (!this.turn) {
      this.wait(elapsed);
      return;
    }
    Atomics.store(this.turn.arrivalFlag, 0, Number(protocol.candidates.length > 0));
    if (this.troubled > GRACE_HEARTBEATS * this.heartbeat) {
      this.obey({ type: 'change', number: this.turn.membership.number });
    }
  }

  private wait(elapsed: number): void {
    const { settings, lastRun, troubled } = this;
    const { membership, absent, candidates } = this.protocol;
    const { rendezvousError } = this.mesh;
    const refusal = membership?.number ? undefined : refusalIn(rendezvousError);
    if (refusal) {
      this.fail(refusal.code, refusal.message, false);
      return;
    }
    if (membership && this.shouldAdmit(membership, candidates.length)) this.protocol.requestChange(membership.number);
    const wait = describeWait({ id: this.self.id, settings, membership, absent, candidates, lastRun, rendezvousError });
    this.stranded = wait.hasTimeLimit ? this.stranded + elapsed : 0;
    if (this.stranded > 1000 * settings.elasticTimeout) {
      this.fail('ERR_TIMEOUT', `gave up after ${settings.elasticTimeout} s of waiting ${wait.text}`, false);
      return;
    }
    const quiet = membership?.number ? QUIET_MS.later : QUIET_MS.atStart;
    if (troubled < quiet || !wait.isSpeaker || wait.text === this.lastSaid) return;
    this.lastSaid = wait.text;
    this.log.write('warn', `waiting ${wait.text}`);
  }

  /**
   * Newcomers are normally admitted at a commit, but a job without a world makes none, so it admits them without one.
   * At its start, it first gives all its ranks time to arrive.
   */
  private shouldAdmit({ number, members, limits }: Membership, candidates: number): boolean {
    if (number > 0) return members.length < limits.minSize && candidates > 0;
    const { size = 1, startTimeout, elasticTimeout } = this.settings;
    const isLate = this.troubled >= 1000 * Math.min(startTimeout, elasticTimeout / 2);
    return 1 + candidates >= Math.max(limits.minSize, isLate ? 1 : size);
  }

  private fail(code: ErrorCode, text: string, isOver: boolean): void {
    this.report({ type: 'failed', code, text, isOver });
    this.interrupt();
    this.protocol.leave();
    this.close();
  }

  private close(): void {
    if (this.isClosing) return;
    this.isClosing = true;
    clearInterval(this.timer);
    this.witness.afterDeposits(() => Promise.all([this.mesh.close(), this.witness.dismiss()]).then(this.onClosed));
  }
}
