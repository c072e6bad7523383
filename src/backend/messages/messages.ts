/** The public calls on messages. Each checks its arguments and gives the call to the mailbox; api.ts documents them. */

import type { Log } from '../../common/log.js';
import { optionCheck } from '../../common/options.js';
import type { Envelope, MessageFilter, Tagged, TypedArray } from '../api.js';
import { checkRank } from '../calls/arguments.js';
import { inPlace } from '../calls/place.js';
import { type Member, NOTHING } from '../calls/transfer.js';
import { ANY, envelopeOf, FIRST_PRIVATE_TAG, type Mailbox, type MessageCall, messageCall } from './mailbox.js';

const ALIASES = { src: 'from', source: 'from' };
const OPTION_CHECKS = {
  send: optionCheck<Tagged>('send', ['tag']),
  exactReceive: optionCheck<Tagged>('recv', ['tag']),
  receive: optionCheck<MessageFilter>('recvAny', ['from', 'tag'], { aliases: ALIASES }),
  probe: optionCheck<MessageFilter>('probe', ['from', 'tag'], { aliases: ALIASES }),
};

function checkTag(tag: number): number {
  if (typeof tag !== 'number') throw new TypeError(`tag must be a number, not ${typeof tag}`);
  if (Number.isInteger(tag) && tag >= 0 && tag < FIRST_PRIVATE_TAG) return tag;
  throw new RangeError(`tag must be a whole number from 0 to ${FIRST_PRIVATE_TAG - 1}, not ${tag}`);
}

type Paired = 'send' | 'exactReceive';
type Open = 'receive' | 'probe';

export class Messages {
  constructor(
    private readonly mailbox: Mailbox,
    private readonly member: Member,
    private readonly log: Log,
  ) {}

  /** `send` or `recv`. */
  start(kind: Paired, data: TypedArray, peer: number, options: Tagged): Promise<void> {
    return this.begin(kind, data, peer, options, (call) => this.mailbox.start(call));
  }

  run(kind: Paired, data: TypedArray, peer: number, options: Tagged): void {
    this.mailbox.run(this.begin(kind, data, peer, options, (call) => call));
  }

  /** `recvAny` or `probe`. These promise no pairing, so one that is refused has no place to keep. */
  async startOpen(kind: Open, filter: MessageFilter, data: TypedArray): Promise<Envelope> {
    const call = this.openCall(kind, filter, data);
    await this.mailbox.start(call);
    return envelopeOf(call.envelope);
  }

  runOpen(kind: Open, filter: MessageFilter, data: TypedArray): Envelope {
    const call = this.openCall(kind, filter, data);
    this.mailbox.run(call);
    return envelopeOf(call.envelope);
  }

  tryProbe(filter: MessageFilter): Envelope | undefined {
    const { peer, tag } = this.openCall('probe', filter, NOTHING);
    return this.mailbox.tryProbe(peer, tag);
  }

  /** A call's place is among those with its peer and tag, so it has one as soon as those two are known. */
  private begin<Begun>(
    kind: Paired,
    data: TypedArray,
    peer: number,
    options: Tagged,
    begin: (call: MessageCall) => Begun,
  ): Begun {
    this.checkPeer(peer, kind === 'send' ? 'to' : 'from');
    const tag = options?.tag === undefined ? 0 : checkTag(options.tag);
    return inPlace({ skip: () => this.mailbox.skip(kind, peer, tag) }, () => {
      OPTION_CHECKS[kind](options, this.log);
      return begin(messageCall(kind, peer, tag, data));
    });
  }

  private openCall(kind: Open, filter: MessageFilter, data: TypedArray): Required<MessageCall> {
    OPTION_CHECKS[kind](filter, this.log);
    const { from, tag } = filter;
    const peer = from === undefined ? ANY : this.checkPeer(from, 'from');
    return { ...messageCall(kind, peer, tag === undefined ? ANY : checkTag(tag), data), envelope: new Float64Array(4) };
  }

  private checkPeer(peer: number, name: string): number {
    if (checkRank(peer, name, this.member.size) !== this.member.rank) return peer;
    throw new RangeError(`${name} must be another rank, but ${peer} is this one`);
  }
}
