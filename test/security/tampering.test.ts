import { describe, expect, it } from 'vitest';
import { buildInfo } from '../../src/backend/build-info.js';
import { allreduce, BARRIER, broadcast } from '../../src/backend/calls/collectives.js';
import { CIPHER_LIBRARIES } from '../../src/backend/core/engine.js';
import { dataOf, sumAt, valueAt } from '../ranks/values.js';
import {
  type Carrier,
  isFrame,
  LANE,
  type Letter,
  type Network,
  type NetworkOptions,
  OTHER_LANE,
  replacing,
  withNetwork,
} from './network.js';
import { flip } from './random.js';
import { FIELDS, HEADER_BYTES, OVERHEAD } from './segments.js';

const LENGTH = 30_000;
const SLICES = 3;
const inputs = (network: Network, length = LENGTH): Float32Array[] => network.ranks.map((rank) => dataOf(rank, length));

/** A sum on two ranks must fail on both and for good, name rank 0, and leave only honest values or zeros. */
async function expectCaught(network: Network, carry: Carrier, length = LENGTH): Promise<void> {
  const arrays = inputs(network, length);
  // Rank 0 may have all that it needs before it is told, so each rank goes on to a barrier.
  const calls = network.sum(arrays).map((sum, rank) => sum.then(() => network.start(rank, BARRIER)));
  for (const error of await network.settle(calls, carry)) {
    expect(error?.code, error?.message).toBe('ERR_INTEGRITY');
    expect(error?.message).toMatch(/a frame from rank 0/);
  }
  for (const [rank, array] of arrays.entries()) {
    expect(array.findIndex((value, i) => value !== 0 && value !== valueAt(rank, i) && value !== sumAt(2, i))).toBe(-1);
  }
  const later = [LANE, OTHER_LANE].flatMap((lane) => network.sum(inputs(network, 1), {}, lane));
  expect((await network.settle(later)).map((error) => error?.code)).toEqual(Array(4).fill('ERR_INTEGRITY'));
}

const caught = (carry: Carrier, options: NetworkOptions = {}, length = LENGTH): Promise<void> =>
  withNetwork(2, options, (network) => expectCaught(network, carry, length));

async function recordSum(network: Network, lane = LANE): Promise<Buffer[]> {
  expect(await network.settle(network.sum(inputs(network), {}, lane))).toEqual([undefined, undefined]);
  return network.recording.filter((letter) => isFrame(letter) && letter.from === 0).map(({ bytes }) => bytes);
}

/** The sealed part of one frame under the header of another. */
const relabel = (body: Buffer, header: Buffer): Buffer =>
  Buffer.concat([header.subarray(0, HEADER_BYTES), body.subarray(HEADER_BYTES)]);

describe('ERR_INTEGRITY', () => {
  describe.each(buildInfo().cipherLibraries)('under %s', (library) => {
    // The first frames are added to the array, and the last are decrypted straight into it.
    it.each([0, 2 * SLICES - 1])('for a changed signature, payload or tag in frame %i', async (nth) => {
      for (const at of [HEADER_BYTES, HEADER_BYTES + 8, 64, 9999, -17, -16, -1]) {
        const options = { cipherLibrary: CIPHER_LIBRARIES.indexOf(library), cipher: 1 + (at & 1) };
        await caught(
          replacing(nth, ({ bytes }) => flip(bytes, at)),
          options,
        );
      }
    });
  });

  it.each(Object.entries(FIELDS))('for a changed %s in the header', async (name, start) => {
    const width = ['lane', 'slice', 'members'].includes(name) ? 8 : 4;
    for (const nth of [0, 2 * SLICES - 1]) {
      for (let at = start; at < start + width; at++) await caught(replacing(nth, ({ bytes }) => flip(bytes, at)));
      await caught(replacing(nth, ({ bytes }) => flip(bytes, start, 2)));
    }
  });

  it('for a frame relabelled as one that can only come later', () =>
    withNetwork(4, { timeout: 3 }, async (network) => {
      const clean = network.sum(inputs(network, 40));
      await network.settle(clean);
      const last = network.recording.findLast((letter) => isFrame(letter) && letter.from === 0) as Letter;
      const carry = replacing(0, ({ bytes }) => {
        last.bytes.copy(bytes, FIELDS.frame, FIELDS.frame, FIELDS.part);
        return bytes;
      });
      const outcomes = await network.settle(network.sum(inputs(network, 40)), carry);
      expect(outcomes.map((error) => error?.code)).toEqual(Array(4).fill('ERR_INTEGRITY'));
    }));

  it('for a frame that is cut or lengthened', async () => {
    for (const end of [0, 1, HEADER_BYTES, OVERHEAD - 1, OVERHEAD, 5000, -16, -1]) {
      await caught(replacing(1, ({ bytes }) => bytes.subarray(0, end)));
    }
    for (const more of [1, OVERHEAD, 2 ** 20]) {
      await caught(replacing(1, ({ bytes }) => Buffer.concat([bytes, Buffer.alloc(more)])));
    }
    await caught(
      replacing(1, ({ bytes }) => {
        bytes.writeUInt32LE(bytes.length - OVERHEAD - 4, FIELDS.length);
        return Buffer.concat([bytes.subarray(0, -20), bytes.subarray(-16)]);
      }),
    );
  });

  it.each([0, 2 * SLICES - 1])('for frame %i sent twice', (nth) =>
    caught(replacing(nth, (letter) => [letter, letter])),
  );

  it('for two frames that swap places', () => {
    let first: Letter;
    const hold = replacing(0, (letter) => {
      first = letter;
      return [];
    });
    const swap = replacing(0, (second) => [
      { ...first, bytes: relabel(second.bytes, first.bytes) },
      { ...second, bytes: relabel(first.bytes, second.bytes) },
    ]);
    return caught((letters) => swap(hold(letters)));
  });

  it.each(['as it is', 'relabelled'])('for a frame reflected %s', (how) =>
    caught((letters) =>
      letters.flatMap((letter) => {
        if (letter.from === 0) return [];
        const bytes = how === 'relabelled' ? flip(letter.bytes, FIELDS.origin) : letter.bytes;
        return [letter, { from: 0, to: 1, bytes }];
      }),
    ),
  );

  describe.each(['as it is', 'relabelled'])('for a frame, %s,', (how) => {
    const insert = (old: Buffer): Carrier =>
      replacing(0, ({ bytes }) => (how === 'as it is' ? old : relabel(old, bytes)));

    it.each([
      ['an earlier call', LANE],
      ['another lane', OTHER_LANE],
    ])('of %s', (_, lane) =>
      withNetwork(2, {}, async (network) => expectCaught(network, insert((await recordSum(network, lane))[0]))),
    );

    it('of another job', async () => {
      const [old] = await withNetwork(2, { jobKey: Buffer.alloc(32, 1) }, recordSum);
      await caught(insert(old));
    });
  });

  it('for a frame that was meant for another rank', () =>
    withNetwork(3, {}, async (network) => {
      const carry = replacing(0, (letter) => [{ ...letter, to: 2 }]);
      const [, , error] = await network.settle(network.sum(inputs(network)), carry);
      expect(error).toMatchObject({ code: 'ERR_INTEGRITY', message: expect.stringMatching(/rank 0 .*wrong rank/) });
    }));

  it('for a control message that is replayed or meant for another rank', async () => {
    for (const recipients of [[1, 1], [2]]) {
      await withNetwork(3, {}, async (network) => {
        network.engines[0].ping(0, 1, false);
        const [ping] = network.take();
        network.deliver(recipients.map((to) => ({ ...ping, to })));
        await expect(network.start(recipients[0], BARRIER)).rejects.toThrow(/rank 0 was (replayed|sent to the wrong)/);
      });
    }
  });

  it('at once, for a forged frame that names an unknown lane', () =>
    withNetwork(2, {}, async (network) => {
      await network.transfer(0, new Uint8Array(8));
      network.deliver(network.take().map((letter) => ({ ...letter, bytes: flip(letter.bytes, FIELDS.lane + 3) })));
      expect(network.engines[1].hasFailed()).toBe(true);
    }));

  it.each([
    ['the next slice', 0, false],
    ['a slice 256 later', 1, false],
    ['a far slice, during a call', 4, true],
  ])('at once, for a header that is forged to name %s', (_, byte, duringCall) =>
    withNetwork(2, {}, async (network) => {
      await network.transfer(0, new Uint8Array(8));
      const waiting = duringCall ? network.transfer(1, new Uint8Array(8)) : undefined;
      network.deliver(network.take().map((letter) => ({ ...letter, bytes: flip(letter.bytes, FIELDS.slice + byte) })));
      expect(network.engines[1].hasFailed()).toBe(true);
      const message = expect.stringMatching(/from rank 0 failed authentication/);
      await expect(waiting ?? network.start(1, BARRIER)).rejects.toMatchObject({ code: 'ERR_INTEGRITY', message });
    }),
  );

  it.each([0, 8, 20_000])('at once, for a frame of %i bytes that is replayed to a rank outside its lane', (bytes) =>
    withNetwork(3, {}, async (network) => {
      network.engines[0].openLane(99n, [0, 1], [0]);
      await network.transfer(0, new Uint8Array(bytes), 1, 99n);
      const [letter] = network.take();
      network.deliver([letter, { ...letter, to: 2 }]);
      // Rank 1 is a member, and may open the lane later.
      expect(network.engines.map((engine) => engine.hasFailed())).toEqual([false, false, true]);
      const message = expect.stringMatching(/from rank 0 was sent to the wrong rank, which is no member/);
      await expect(network.start(2, BARRIER)).rejects.toMatchObject({ code: 'ERR_INTEGRITY', message });
    }),
  );

  it.each([0, 20_000])('and no full pool, for a frame of %i bytes that is replayed over and over', (bytes) =>
    withNetwork(2, {}, async (network) => {
      await network.transfer(0, new Uint8Array(bytes));
      network.deliver(Array(300).fill(network.take()[0]));
      const message = expect.stringMatching(/from rank 0 was replayed/);
      await expect(network.start(1, BARRIER)).rejects.toMatchObject({ code: 'ERR_INTEGRITY', message });
    }),
  );
});

describe('what is not tampering', () => {
  const sum = (data, options = {}) =>
    allreduce({ rank: 0, size: 3 }, data, { op: 'sum', algorithm: 'ring', ...options });

  it.each([
    ['length', () => sum(dataOf(2, 101)), /101 float32/],
    ['number of slices', () => sum(dataOf(2, 200_000)), /200000 float32/],
    ['type', () => sum(dataOf(2, 100, Int32Array)), /100 int32/],
    ['op', () => sum(dataOf(2, 100), { op: 'max' }), /op max/],
    ['algorithm', () => sum(dataOf(2, 100), { algorithm: 'rd' }), /algorithm rd/],
    ['collective', () => broadcast({ rank: 2, size: 3 }, dataOf(2, 100), {}), /broadcast/],
    ['barrier', () => BARRIER, /barrier/],
  ])('a different %s gives ERR_MISMATCH, and spares other lanes', (_, odd, theirs) =>
    withNetwork(3, {}, async (network) => {
      const calls = network.ranks.map((rank) => network.start(rank, rank === 2 ? odd() : sum(dataOf(rank, 100))));
      for (const error of await network.settle(calls)) {
        expect(error?.code, error?.message).toBe('ERR_MISMATCH');
        expect(error?.message).toMatch(/rank [01] called allreduce of 100 float32 .*, but rank 2 called/);
        expect(error?.message).toMatch(theirs);
      }
      expect((await network.settle(network.sum(inputs(network), {}, OTHER_LANE))).filter(Boolean)).toEqual([]);
    }),
  );

  it('a backlog that arrives in any order is received in the order of sending', () =>
    withNetwork(2, {}, async (network) => {
      const sent = Array.from({ length: 600 }, (_, index) => Uint8Array.of(index, index >> 8));
      for (const data of sent) await network.transfer(0, data);
      const letters = network.take();
      network.deliver(letters.map((_, index) => letters[(index * 271) % letters.length]));
      const received = sent.map(() => new Uint8Array(2));
      for (const data of received) await network.transfer(1, data);
      expect(received).toEqual(sent);
    }));

  it('a lost frame gives ERR_TIMEOUT', () =>
    withNetwork(2, { timeout: 1, stallWarning: 1 }, async (network) => {
      const carry = replacing(0, () => []);
      const outcomes = await network.settle(network.sum(inputs(network)), carry);
      expect(outcomes.map((error) => error?.code)).toEqual(['ERR_TIMEOUT', 'ERR_TIMEOUT']);
    }));

  it('a rank that leaves in mid-call gives ERR_PEER_LOST', () =>
    withNetwork(2, { timeout: 3 }, async (network) => {
      const calls = network.sum(inputs(network, 100));
      network.engines[1].leave();
      const [stayer, leaver] = await network.settle(calls);
      expect([stayer?.code, leaver?.code]).toEqual(['ERR_PEER_LOST', 'ERR_CLOSED']);
      expect(stayer?.message).toMatch(/^rank 1 exited/);
    }));
});
