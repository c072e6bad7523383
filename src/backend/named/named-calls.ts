/** Keeps each name's calls in step on all ranks, whichever of them fail. The negotiator matches and runs them. */

import { SealringError } from '../../common/errors.js';
import { allreduce, REFUSAL } from '../calls/collectives.js';
import type { Place } from '../calls/place.js';
import { inContext, type Member } from '../calls/transfer.js';
import { MOST_PENDING_NAMES, type NamedCall, type Negotiator, type Settlement } from './negotiator.js';

const LONGEST_NAME = 1024;

const REFUSED: NamedCall = { transfer: REFUSAL, uses: [], standsIn: true };
const IGNORED: Settlement<unknown> = { resolve() {}, reject() {} };

/** One grouped call under a name. Array i travels as `name[i]`. */
interface Turn extends Settlement<unknown[]> {
  readonly calls: readonly NamedCall[];
}

type Outcome = { result: unknown } | { error: unknown };

const memberName = (name: string, index: number): string => `${name}[${index}]`;

const duplicate = (name: string): Error =>
  new SealringError('ERR_DUPLICATE_NAME', `${JSON.stringify(name)} is in flight already; await it first`);

/** Throws unless `name` can name a call. */
export function checkName(name: string): void {
  if (typeof name !== 'string') throw new TypeError(`name must be a string, not ${typeof name}`);
  if (name === '' || name.length > LONGEST_NAME) {
    throw new RangeError(`name must have 1 to ${LONGEST_NAME} characters, not ${name.length}`);
  }
}

export class NamedCalls {
  /**
   * Calls that were refused before their name was known. Peers may be waiting under any name, so this count is a part
   * of every later call, and only ranks with the same count match.
   */
  lostNames = 0;
  /** By name. Only the first of a list is with the negotiator. */
  private readonly turns = new Map<string, Turn[]>();

  constructor(
    private readonly member: Member,
    private readonly negotiator: Negotiator,
  ) {}

  placeOf(name: string): Place {
    return { skip: () => this.hasRoomForRefusal(0) && this.negotiator.submit(name, REFUSED, IGNORED) };
  }

  placeOfGrouped(name: string): Place {
    const waiting = (): number => this.turns.get(name)?.length ?? 0;
    return { skip: () => this.hasRoomForRefusal(waiting()) && this.queue(name, { ...IGNORED, calls: [REFUSED] }) };
  }

  /** Throws at once, and takes no place, if the call cannot be made. */
  start<Result>(name: string, build: () => NamedCall<Result>): Promise<Result> {
    if (this.negotiator.isInFlight(name)) throw duplicate(name);
    const [call] = this.claim([build()]);
    return new Promise((resolve, reject) => this.negotiator.submit(name, call, { resolve, reject }));
  }

  /** `start` for a list of at least one call. It settles only when all have ended, and so have freed their names. */
  startGrouped(name: string, build: () => NamedCall[]): Promise<unknown[]> {
    if (this.turns.get(name)?.some(({ calls }) => !calls[0].standsIn)) throw duplicate(memberName(name, 0));
    const built = build();
    const taken = built.findIndex((_, index) => this.negotiator.isInFlight(memberName(name, index)));
    if (taken >= 0) throw duplicate(memberName(name, taken));
    const calls = this.claim(built);
    return new Promise((resolve, reject) => this.queue(name, { calls, resolve, reject }));
  }

  private claim<Result>(calls: NamedCall<Result>[]): NamedCall<Result>[] {
    this.negotiator.claim(calls);
    if (this.lostNames === 0) return calls;
    const context = `after ${this.lostNames} refused before their name was known`;
    return calls.map((call) => ({ ...call, transfer: inContext(call.transfer, context) }));
  }

  private hasRoomForRefusal(waiting: number): boolean {
    if (this.negotiator.count + waiting < 2 * MOST_PENDING_NAMES) return true;
    this.negotiator.fail(new RangeError(`${MOST_PENDING_NAMES} named calls were refused for the limit`));
    return false;
  }

  private queue(name: string, turn: Turn): void {
    const earlier = this.turns.get(name);
    if (earlier) {
      earlier.push(turn);
    } else {
      this.turns.set(name, [turn]);
      this.take(name, turn);
    }
  }

  /** Works by callbacks, which unlike promises are called even while a blocking call holds the thread. */
  private take(name: string, turn: Turn): void {
    const outcomes: Outcome[] = [];
    let open = turn.calls.length;
    const endOne = (): void => {
      if (--open === 0) this.end(name, turn, outcomes);
    };
    for (const [index, call] of turn.calls.entries()) {
      const note = (outcome: Outcome): void => {
        outcomes[index] = outcome;
        endOne();
      };
      const reject = (error: unknown): void => {
        if (index === 0 && error instanceof SealringError && error.code === 'ERR_MISMATCH') {
          open++;
          this.evenOut(name, turn.calls.length, endOne);
        }
        note({ error });
      };
      this.negotiator.submit(memberName(name, index), call, { resolve: (result) => note({ result }), reject });
    }
  }

  /**
   * The first array's call carries the length of the list, so all ranks learn together that their lists may differ.
   * They then find the longest, and each refuses the arrays that it lacks. Otherwise those would stay waiting on the
   * other ranks, and pair with this rank's next list.
   */
  private evenOut(name: string, length: number, done: () => void): void {
    const transfer = allreduce(this.member, Int32Array.of(length), { op: 'max' });
    const refuseRest = ([longest]: Int32Array): void => {
      const end = Math.min(longest, MOST_PENDING_NAMES);
      for (let index = length; index < end; index++) this.negotiator.submit(memberName(name, index), REFUSED, IGNORED);
      done();
    };
    const call = { transfer: inContext(transfer, 'for the length of a list'), uses: [], standsIn: true };
    this.negotiator.submit(memberName(name, 0), call, { resolve: refuseRest, reject: done });
  }

  private end(name: string, turn: Turn, outcomes: readonly Outcome[]): void {
    const failure = outcomes.find((outcome) => 'error' in outcome);
    if (failure) turn.reject(failure.error);
    else turn.resolve(outcomes.map((outcome) => (outcome as { result: unknown }).result));
    const list = this.turns.get(name) as Turn[];
    list.shift();
    if (list.length > 0) this.take(name, list[0]);
    else this.turns.delete(name);
  }
}
