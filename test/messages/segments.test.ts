import { describe, expect, it } from 'vitest';
import { ANY, Mailbox, type MessageKind, messageCall } from '../../src/backend/messages/mailbox.js';
import {
  type Carrier,
  isFrame,
  type Letter,
  type Network,
  type NetworkOptions,
  replacing,
  SEGMENT_BYTES,
  withNetwork,
} from '../security/network.js';
import { FIELDS, keyOf, nonceOf, OVERHEAD, openSegment } from '../security/segments.js';

type Call = (rank: number, kind: MessageKind, peer: number, data: Uint8Array, tag?: number) => Promise<void>;

function withMailboxes(size: number, options: NetworkOptions, body: (network: Network, call: Call) => Promise<void>) {
  return withNetwork(size, options, (network) => {
    const mailboxes = network.dispatchers.map((dispatcher, rank) => {
      dispatcher.engine.openPostOffice(SEGMENT_BYTES, 4, [rank], undefined, 0);
      return new Mailbox(9n, network.ranks, dispatcher);
    });
    return body(network, (rank, kind, peer, data, tag = 0) =>
      mailboxes[rank].start(messageCall(kind, peer, tag, data)),
    );
  });
}

const patterned = (length: number) => Buffer.alloc(length, 'a known pattern');
/** An offer and four pieces. */
const LONG = 4 * SEGMENT_BYTES;
const integrity = (message: RegExp) => ({ code: 'ERR_INTEGRITY', message: expect.stringMatching(message) });

/** Rank 0 sends to rank 1, which then waits for one more message. Gives the outcome of that wait. */
async function spoil(network: Network, call: Call, length: number, carry: Carrier) {
  const room = Buffer.alloc(length);
  const calls = [
    call(1, 'receive', 0, room),
    call(1, 'receive', 0, Buffer.alloc(1)),
    call(0, 'send', 1, patterned(length)),
  ];
  const [, outcome] = await network.settle(calls, carry);
  const sent = patterned(length);
  expect(room.findIndex((byte, at) => byte !== 0 && byte !== sent[at])).toBe(-1);
  return outcome;
}

describe('the segments of messages', () => {
  it('are one for a short message, in the frame format, with the tag encrypted', () =>
    withMailboxes(2, {}, async (network, call) => {
      await call(0, 'send', 1, patterned(100), 0x12345678);
      const [{ bytes }, ...more] = network.take().filter(isFrame);
      expect([bytes.length, more, bytes.readBigUInt64LE(FIELDS.lane)]).toEqual([OVERHEAD + 100, [], 2n]);
      expect(openSegment(bytes).payload).toEqual(patterned(100));
      for (const secret of [patterned(8), Buffer.from('78563412', 'hex')]) expect(bytes.includes(secret)).toBe(false);
    }));

  it('repeat no nonce under a key, and may come in any order', () =>
    withMailboxes(3, { keyLifetimeSegments: 5 }, async (network, call) => {
      const sent = [0, 10, LONG, 65_536, LONG + 1, 3].map((length, i) => Buffer.alloc(length, `message ${i}`));
      const pairs = network.ranks.flatMap((from) => network.ranks.filter((to) => to !== from).map((to) => [from, to]));
      const rooms = pairs.map(() => sent.map(({ length }) => Buffer.alloc(length)));
      const calls = pairs.flatMap(([from, to], pair) =>
        sent.flatMap((data, i) => [call(from, 'send', to, data), call(to, 'exactReceive', from, rooms[pair][i])]),
      );
      expect((await network.settle(calls, (letters) => letters.reverse())).filter(Boolean)).toEqual([]);
      for (const room of rooms) expect(Buffer.concat(room).equals(Buffer.concat(sent))).toBe(true);
      const uses = network.recording.map(({ bytes }) => Buffer.concat([keyOf(bytes), nonceOf(bytes)]).toString('hex'));
      expect(uses.length).toBeGreaterThan(100);
      expect(new Set(uses).size).toBe(uses.length);
    }));

  const PARTS: [name: string, length: number, nth: number][] = [
    ['a short message', 100, 0],
    ['an offer', LONG, 0],
    ['a piece', LONG, 2],
  ];
  const PLACES = [...Object.values(FIELDS), 48, 49, 56, 62, 63, 64, -1];

  it.each(PARTS)('fail with ERR_INTEGRITY when a bit of %s is changed', async (_, length, nth) => {
    for (const place of PLACES) {
      const flip = ({ bytes }: Letter) =>
        Buffer.from(bytes.map((byte, at) => byte ^ Number(at === (place + bytes.length) % bytes.length)));
      await withMailboxes(3, {}, async (network, call) => {
        expect(await spoil(network, call, length, replacing(nth, flip)), `byte ${place}`).toMatchObject(
          integrity(/a frame from/),
        );
      });
    }
  });

  it.each(PARTS)('fail with ERR_INTEGRITY when %s is replayed, reflected or redirected', async (_, length, nth) => {
    for (const [copy, message] of [
      [{}, /replayed/],
      [{ from: 1, to: 0 }, /reflected/],
      [{ to: 2 }, /wrong rank/],
    ] as const) {
      await withMailboxes(3, {}, async (network, call) => {
        const carry = replacing(nth, (letter) => [letter, { ...letter, ...copy }]);
        expect(await spoil(network, call, length, carry)).toMatchObject(integrity(message));
      });
    }
  });

  it('fail with ERR_INTEGRITY when one that came early comes twice', () =>
    withMailboxes(2, {}, async (network, call) => {
      for (const text of ['a', 'b']) await call(0, 'send', 1, Buffer.from(text));
      const [first, second] = network.take().filter(isFrame);
      network.deliver([second, second, first]);
      await expect(call(1, 'receive', ANY, Buffer.alloc(1))).rejects.toMatchObject(integrity(/replayed/));
    }));

  it('let none pass one that was dropped', () =>
    withMailboxes(2, { timeout: 0.6 }, async (network, call) => {
      const room = Buffer.alloc(1);
      const calls = [
        call(1, 'receive', 0, room),
        call(0, 'send', 1, Buffer.from('a')),
        call(0, 'send', 1, Buffer.from('b')),
      ];
      const [outcome] = await network.settle(
        calls,
        replacing(0, () => []),
      );
      expect([outcome, room[0]]).toMatchObject([
        { code: 'ERR_TIMEOUT', message: expect.stringMatching(/cut off: rank 0/) },
        0,
      ]);
    }));
});

it(
  'a short send waits for its receive while 262,144 messages wait, and no longer once half are received',
  () =>
    withMailboxes(2, {}, async (network, call) => {
      const nothing = Buffer.alloc(0);
      const repeat = async (count: number, make: () => Promise<void>) => {
        for (let left = count; left > 0; left -= 256) {
          const outcomes = await network.settle(Array.from({ length: Math.min(left, 256) }, make));
          expect(outcomes.filter(Boolean)).toEqual([]);
          network.recording.length = 0;
        }
        // Gives rank 1 a turn, and carries what it then tells rank 0.
        network.engines[1].takePings();
        network.deliver(network.take());
      };
      const expectHeld = async () => {
        const held = call(0, 'send', 1, Buffer.from('held'), 1);
        expect(await Promise.race([held, new Promise((resolve) => setTimeout(resolve, 50, 'waits'))])).toBe('waits');
        const room = Buffer.alloc(4);
        expect(await network.settle([held, call(1, 'receive', 0, room, 1)])).toEqual([undefined, undefined]);
        expect(room.toString()).toBe('held');
      };
      // Any send after the first that is over the limit would race with the word to hold back.
      await repeat(2 ** 18 + 1, () => call(0, 'send', 1, nothing));
      await expectHeld();
      await repeat(2 ** 17, () => call(1, 'receive', 0, nothing));
      await expectHeld();
      await repeat(1, () => call(1, 'receive', 0, nothing));
      await call(0, 'send', 1, nothing);
    }),
  60_000,
);

it(
  'lanes may be opened and closed without end, and one whose id comes again has new keys',
  () =>
    withNetwork(2, {}, async (network) => {
      const [engine] = network.engines;
      const firstSegment = async () => {
        engine.openLane(11n, [0, 1], [0]);
        await network.transfer(0, patterned(8), 1, 11n);
        engine.closeLane(11n);
        return network.take().filter(isFrame)[0].bytes;
      };
      const earlier = await firstSegment();
      for (let lane = 100n; lane < 70_000n; lane++) {
        engine.openLane(lane, [0], [0]);
        engine.closeLane(lane);
      }
      const later = await firstSegment();
      expect(nonceOf(later)).toEqual(nonceOf(earlier));
      expect(keyOf(later)).not.toEqual(keyOf(earlier));
    }),
  60_000,
);
