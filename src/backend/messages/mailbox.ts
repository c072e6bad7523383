/** One communicator's messages, as the core takes them. native/messages/ matches and moves them. */

import { SealringError } from '../../common/errors.js';
import type { Envelope, TypedArray } from '../api.js';
import { bytesOf, ELEMENT_TYPES, elementTypeOf } from '../calls/element-types.js';
import { NOTHING } from '../calls/transfer.js';
import { type Dispatcher, MOST_PENDING_CALLS } from '../engine/dispatcher.js';
import { pin } from '../engine/pin.js';

/** In the order of `MessageCall::Kind` in native/messages/message_call.h. */
export const MESSAGE_CALLS = { send: 0, receive: 2, exactReceive: 3, probe: 4 } as const;
export type MessageKind = keyof typeof MESSAGE_CALLS;

/** For a source or a tag. */
export const ANY = -1;
/** Tags from here up to 2^48 are the library's own. No wildcard matches them. */
export const FIRST_PRIVATE_TAG = 2 ** 31;
/** The type of the empty message that takes the place of a refused call. */
const REFUSAL = ELEMENT_TYPES.length;

export interface MessageCall {
  readonly kind: MessageKind;
  readonly peer: number;
  readonly tag: number;
  readonly data: TypedArray;
  /** An index of `ELEMENT_TYPES`. */
  readonly type: number;
  /** Where the core writes the source, tag, type and bytes of what was matched. */
  readonly envelope?: Float64Array;
}

/** Throws if `data` is no typed array. */
export function messageCall(kind: MessageKind, peer: number, tag: number, data: TypedArray): MessageCall {
  return { kind, peer, tag, data, type: ELEMENT_TYPES.indexOf(elementTypeOf(data, 'data')) };
}

export function envelopeOf([from, tag, type, bytes]: ArrayLike<number> & Iterable<number>): Envelope {
  return { from, tag, length: bytes && bytes / bytesOf(ELEMENT_TYPES[type]) };
}

export class Mailbox {
  /** What the core knows it by. */
  readonly handle: number;
  private unfinished = 0;
  private readonly whenIdle: (() => void)[] = [];

  /** Opens the lane `id` among these ranks of the world. All of them must have done so before any uses it. */
  constructor(
    readonly id: bigint,
    members: readonly number[],
    private readonly dispatcher: Dispatcher,
  ) {
    this.handle = dispatcher.engine.openMailbox(id, members);
  }

  /** Blocks until the call has ended. */
  run(call: MessageCall): void {
    const { dispatcher } = this;
    if (dispatcher.chores.size === 0) this.post(call, dispatcher.issueTicket(), Number.POSITIVE_INFINITY);
    else dispatcher.waitAmongChores<void>((resolve, reject) => this.submit(call, resolve, reject));
  }

  /** Throws at once, and takes no place in the order, if the call cannot be made. */
  start(call: MessageCall): Promise<void> {
    if (this.unfinished >= MOST_PENDING_CALLS) {
      const message = `${MOST_PENDING_CALLS} calls are pending, which is the limit; await some first`;
      throw new SealringError('ERR_INPUT', message);
    }
    pin(call.data);
    return new Promise((resolve, reject) => this.submit(call, resolve, reject));
  }

  /** Takes the place of a send or an exact receive whose arguments this rank has refused, as `Lane.skip` does. */
  skip(kind: MessageKind, peer: number, tag: number): void {
    const ignore = (): void => undefined;
    if (this.unfinished < 2 * MOST_PENDING_CALLS) {
      this.submit({ kind, peer, tag, data: NOTHING, type: REFUSAL }, ignore, ignore);
    } else {
      const message = `${MOST_PENDING_CALLS} calls were refused while as many were pending`;
      this.dispatcher.failLane(this.id, new SealringError('ERR_INPUT', message));
    }
  }

  /** The oldest such message that is here now, if any. It stays for a receive. */
  tryProbe(from: number, tag: number): Envelope | undefined {
    const found = this.dispatcher.engine.tryProbe(this.handle, from, tag);
    return found && envelopeOf(found);
  }

  /** Resolves when no call is pending. */
  async idle(): Promise<void> {
    while (this.unfinished > 0) await new Promise<void>((resolve) => this.whenIdle.push(resolve));
  }

  close(): void {
    this.dispatcher.engine.closeLane(this.id);
  }

  private post({ kind, peer, tag, type, data, envelope }: MessageCall, ticket: number, patience: number): boolean {
    const { engine } = this.dispatcher;
    return engine.post(this.handle, data, ticket, patience, MESSAGE_CALLS[kind], peer, tag, type, envelope);
  }

  private submit(call: MessageCall, resolve: () => void, reject: (error: unknown) => void): void {
    const { dispatcher } = this;
    const ticket = dispatcher.issueTicket();
    const done = (error?: SealringError): void => {
      if (error) reject(error);
      else resolve();
      if (--this.unfinished === 0) for (const wake of this.whenIdle.splice(0)) wake();
    };
    this.unfinished++;
    try {
      if (this.post(call, ticket, dispatcher.patienceFor(call.data.byteLength))) done();
      else dispatcher.expect(ticket, done, call);
    } catch (error) {
      done(error as SealringError);
    }
  }
}
