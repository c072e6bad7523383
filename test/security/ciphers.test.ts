/** Every cipher library against OpenSSL, bit for bit. The cases aim at the paths of our own, `vaes`. */

import { describe, expect, it } from 'vitest';
import { CIPHER_LIBRARIES, CIPHERS, type CipherLibrary } from '../../src/backend/native/addon.js';
import { buildInfo } from '../../src/backend/native/build-info.js';
import { isFrame, type Network, type NetworkOptions, withNetwork } from './network.js';
import { Random } from './random.js';

type Scenario = (network: Network, random: Random) => Promise<Buffer[]>;

const others = buildInfo().cipherLibraries.filter((library) => library !== 'openssl');

/** The frames on the wire, and what arrived. Each case is the length of a block and the blocks in the frame. */
const transfers =
  (cases: number[][]): Scenario =>
  async (network, random) => {
    for (const [length, blocks] of cases) {
      const [sent, received] = [random.bytes(length * blocks), Buffer.alloc(length * blocks)];
      const calls = [network.transfer(0, sent, blocks), network.transfer(1, received, blocks)];
      expect(await network.settle(calls)).toEqual([undefined, undefined]);
      expect(received.equals(sent), `${length} × ${blocks}`).toBe(true);
    }
    return network.recording.filter(isFrame).map(({ bytes }) => bytes);
  };

const ODD_FLOATS = [0, 0x8000_0000, 1, 0x807f_ffff, 0x7f80_0000, 0xff80_0000, 0x7fc0_0001, 0xffc1_2345, 0x7f80_0001];

/** Sums of any bits at all: NaNs with payloads, infinities, zeros of both signs and subnormals among them. */
const sums: Scenario = async (network, random) => {
  const bits = () => (random.below(4) === 0 ? random.pick(ODD_FLOATS) : random.below(2 ** 32));
  const results: Buffer[] = [];
  for (const algorithm of ['rd', 'rs', 'ring'] as const) {
    for (const length of [1, 3, 17, 255, 256, 257, 1029, 4099, 9001, random.below(30_000)]) {
      const arrays = network.ranks.map(() => new Float32Array(Uint32Array.from({ length }, bits).buffer));
      expect((await network.settle(network.sum(arrays, { algorithm }))).filter(Boolean)).toEqual([]);
      results.push(...arrays.map(({ buffer }) => Buffer.from(buffer)));
    }
  }
  return results;
};

describe.each(others)('%s gives the bits of OpenSSL', (library) => {
  describe.each(['aes-128-gcm', 'aes-256-gcm'] as const)('under %s', (cipher) => {
    async function expectSame(scenario: Scenario, size = 2, options: NetworkOptions = {}): Promise<void> {
      const run = (name: CipherLibrary) => {
        const settings = { ...options, cipher: CIPHERS.indexOf(cipher), cipherLibrary: CIPHER_LIBRARIES.indexOf(name) };
        return withNetwork(size, settings, (network) => scenario(network, new Random(6)));
      };
      const [found, expected] = [await run(library), await run('openssl')];
      expect(expected.length).toBeGreaterThan(0);
      expect(found.map((bytes, i) => bytes.equals(expected[i]))).toEqual(expected.map(() => true));
    }

    it('for short frames, each under a new key', () => {
      const lengths = [0, 960, 2000].flatMap((first) => Array.from({ length: 130 }, (_, i) => [first + i, 1]));
      return expectSame(transfers(lengths), 2, { keyLifetimeSegments: 2 });
    });

    // 1,041 bytes are 65 blocks and one byte, so the pieces begin at every offset in a block, and at many counts.
    it('for a frame in pieces', () =>
      expectSame(transfers([1040, 1041, 2071].map((length) => [length, 70])), 2, { segmentBytes: 2 ** 18 }));

    it('for a frame whose count of blocks passes 65,536', () =>
      expectSame(transfers([[2 ** 20 + 5000, 1]]), 2, { segmentBytes: 3 * 2 ** 19 }));

    it('for sums', () => expectSame(sums, 4));
  });
});
