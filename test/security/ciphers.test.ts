/** Every cipher library against published values, and against OpenSSL bit for bit. */

import { describe, expect, it } from 'vitest';
import { buildInfo } from '../../src/backend/build-info.js';
import { localCore } from '../../src/backend/core/binding.js';
import { fastestFirst } from '../../src/backend/core/ciphers.js';
import { CIPHER_LIBRARIES, CIPHERS, type CipherLibrary } from '../../src/backend/core/engine.js';
import { BUNDLED_IPSEC_MB } from '../../src/setup/prebuilt.js';
import { runCommand } from '../support/command.js';
import { TEST_PLUGIN } from '../support/test-plugin.js';
import { isFrame, type Network, type NetworkOptions, withNetwork } from './network.js';
import { flip, Random } from './random.js';

type Scenario = (network: Network, random: Random) => Promise<Buffer[]>;

const others = buildInfo().cipherLibraries.filter((library) => library !== 'openssl');

const KEY = 'feffe9928665731c6d6a8f9467308308';
const TEXT =
  'd9313225f88406e5a55909c5aff5269a86a7a9531534f7da2e4c303d8a318a72' +
  '1c3c0c95956809532fcf0e2449a6b525b16aedf5aa0de657ba637b391aafd255';
const SEALED_128 =
  '42831ec2217774244b7221b784d0d49ce3aa212f2c02a4e035c17e2329aca12e' +
  '21d514b25466931c7d8f6a5aac84aa051ba30b396a0aac973d58e091473f5985';
const SEALED_256 =
  '522dc1f099567d07f47f37a32a84427d643a8cdcbfe5c0c97598a2bd2555d1aa' +
  '8cb08e48590dbb3da7b08b1056828838c5f61e6393ba7a0abcc9f662898015ad';
const [NONCE, ASSOCIATED] = ['cafebabefacedbaddecaf888', 'feedfacedeadbeeffeedfacedeadbeefabaddad2'];
const zeros = (bytes: number): string => '00'.repeat(bytes);
const cut = (text: string): string => text.slice(0, 120);

/**
 * The test cases with 96-bit nonces from McGrew and Viega's specification of GCM, as NIST published it: number, key,
 * nonce, associated data, plaintext, ciphertext and tag.
 */
const KNOWN_ANSWERS = [
  [1, zeros(16), zeros(12), '', '', '', '58e2fccefa7e3061367f1d57a4e7455a'],
  [2, zeros(16), zeros(12), '', zeros(16), '0388dace60b6a392f328c2b971b2fe78', 'ab6e47d42cec13bdf53a67b21257bddf'],
  [3, KEY, NONCE, '', TEXT, SEALED_128, '4d5c2af327cd64a62cf35abd2ba6fab4'],
  [4, KEY, NONCE, ASSOCIATED, cut(TEXT), cut(SEALED_128), '5bc94fbc3221a5db94fae95ae7121a47'],
  [13, zeros(32), zeros(12), '', '', '', '530f8afbc74536b9a963b4f1c4cb738b'],
  [14, zeros(32), zeros(12), '', zeros(16), 'cea7403d4d606b6e074ec5d3baf39d18', 'd0d1c8a799996bf0265b98b5d48ab919'],
  [15, KEY + KEY, NONCE, '', TEXT, SEALED_256, 'b094dac5d93471bdec1a502270e3cc6c'],
  [16, KEY + KEY, NONCE, ASSOCIATED, cut(TEXT), cut(SEALED_256), '76fc6ece0f4e1768cddf8853bb2d551b'],
] as const;

const IMPLEMENTATIONS = [
  ['openssl', '', 0],
  ...localCore().facts.ipsecMbCopies.map((instructions, copy) => ['ipsec-mb', instructions, copy] as const),
] as const;

describe.each(IMPLEMENTATIONS)('%s %s', (library, _, copy) => {
  it.each(KNOWN_ANSWERS)('gives the known answer of test case %i', (_, ...hex) => {
    const [key, nonce, associated, plaintext, ciphertext, tag] = hex.map((text) => Buffer.from(text, 'hex'));
    const cipher = CIPHERS.indexOf(key.length === 16 ? 'aes-128-gcm' : 'aes-256-gcm');
    const run = (opening: boolean, text: Buffer, itsTag: Buffer): boolean => {
      const choices = [cipher, CIPHER_LIBRARIES.indexOf(library), opening];
      const inputs = [key, nonce, associated, text, itsTag];
      const plugin = localCore().loadPlugin(TEST_PLUGIN);
      const [isRight, changed, written] = plugin.runCipher(...choices, ...inputs, BUNDLED_IPSEC_MB, copy);
      text.set(changed);
      itsTag.set(written);
      return isRight;
    };

    const [text, written] = [Buffer.from(plaintext), Buffer.alloc(16)];
    run(false, text, written);
    expect([text, written]).toEqual([ciphertext, tag]);
    expect(run(true, text, tag)).toBe(true);
    expect(text).toEqual(plaintext);
    expect(run(true, Buffer.from(ciphertext), flip(tag, -1))).toBe(false);
  });
});

it('ranks libraries by their best trial, whatever the others were slowed by', () => {
  const speeds = { steady: [5, 5, 5], disturbed: [1, 9, 2] };
  const speedOf = (name: keyof typeof speeds): number => speeds[name].shift() ?? 1;
  expect(fastestFirst(['steady', 'disturbed'], speedOf)).toEqual(['disturbed', 'steady']);
});

it.each([
  ['vaes', '', /^(ipsec-mb|openssl)$/],
  ['vaes', 'ucx,ipsec-mb', /^openssl$/],
  ['ipsec-mb', 'ipsec-mb', /^SEALRING_CIPHER_LIBRARY is ipsec-mb, which this host lacks$/],
])('SEALRING_CIPHER_LIBRARY=%s with SEALRING_WITHOUT=%s', async (library, without, expected) => {
  const script = `import { init } from 'sealring';
    console.log(await init().then(({ info }) => info.cipherLibrary, ({ message }) => message));`;
  const env = { SEALRING_CIPHER_LIBRARY: library, SEALRING_WITHOUT: without };
  const { stdout } = await runCommand([process.execPath, '--input-type=module', '-e', script], { env });
  expect(stdout.trim()).toMatch(expected);
});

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
