import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { buildInfo } from '../../src/backend/build-info.js';
import { CIPHER_LIBRARIES, CIPHERS } from '../../src/backend/core/engine.js';
import { arrayOf, dataOf, sumAt } from '../ranks/values.js';
import { isFrame, LANE, type Letter, Network, OTHER_LANE, SEGMENT_BYTES, withNetwork } from './network.js';
import { Random } from './random.js';
import { FIELDS, keyOf, nonceOf, openSegment, splitSegments } from './segments.js';

const segmentsOf = (letters: Letter[]): Buffer[] => letters.flatMap(({ bytes }) => splitSegments(bytes));
const bytesOf = (array: Float32Array): Buffer => Buffer.from(array.buffer);

describe.each(buildInfo().cipherLibraries)('frames of %s', (library) => {
  const cipherLibrary = CIPHER_LIBRARIES.indexOf(library);

  it.each([
    ['aes-128-gcm', 16],
    ['aes-256-gcm', 32],
  ] as const)('open with @noble/ciphers under %s', (cipher, keyBytes) =>
    withNetwork(2, { cipher: CIPHERS.indexOf(cipher), cipherLibrary }, async (network) => {
      const random = new Random(keyBytes);
      const edges = [16, 256, SEGMENT_BYTES, 2 * SEGMENT_BYTES].flatMap((edge) => [edge - 1, edge, edge + 1]);
      const lengths = [0, 1, ...edges, ...Array.from({ length: 12 }, () => random.below(5 * SEGMENT_BYTES))];
      // Several blocks in a frame feed the cipher in pieces that end anywhere, and spill into further parts.
      const cases = [...lengths.map((length) => [length, 1]), [7, 5], [1001, 3], [SEGMENT_BYTES - 3, 3]];
      for (const [call, [length, blocks]] of cases.entries()) {
        const [sent, received] = [random.bytes(length * blocks), Buffer.alloc(length * blocks)];
        network.recording.length = 0;
        const calls = [network.transfer(0, sent, blocks), network.transfer(1, received, blocks)];
        expect(await network.settle(calls)).toEqual([undefined, undefined]);
        const opened = segmentsOf(network.recording.filter(isFrame)).map((segment) => openSegment(segment, keyBytes));
        expect(new Set(opened.map((segment) => segment.call))).toEqual(new Set([call]));
        expect(Buffer.concat(opened.map(({ payload }) => payload)).equals(sent), `${length} × ${blocks}`).toBe(true);
        expect(received.equals(sent)).toBe(true);
      }
    }),
  );

  it('are read and written as in version 1', () =>
    withNetwork(2, { cipherLibrary }, async (network) => {
      const stored = Buffer.from(readFileSync('test/fixtures/frame-v1.hex', 'utf8').replace(/\s/g, ''), 'hex');
      const text = Buffer.from('a version 1 frame');
      const received = Buffer.alloc(text.length);
      network.deliver([{ from: 0, to: 1, bytes: stored }]);
      await Promise.all([network.transfer(1, received), network.transfer(0, text)]);
      expect(received).toEqual(text);
      expect(network.take().map(({ bytes }) => bytes)).toEqual([stored]);
    }));

  it.each([
    { keyLifetimeBytes: 3 * SEGMENT_BYTES, keyLifetimeSegments: 2 ** 32 },
    { keyLifetimeBytes: 2 ** 36, keyLifetimeSegments: 3 },
  ])('roll keys over in mid-call and repeat no nonce: %o', (lifetime) =>
    withNetwork(3, { cipherLibrary, ...lifetime }, async (network) => {
      for (const [algorithm, lane] of [
        ['ml-ring', LANE],
        ['ml-rs', OTHER_LANE],
        ['rd', LANE],
      ] as const) {
        const arrays = network.ranks.map((rank) => dataOf(rank, 100_003));
        network.engines[0].ping(0, 1, true);
        expect(await network.settle(network.sum(arrays, { algorithm }, lane))).toEqual(Array(3).fill(undefined));
        const sums = arrayOf(Float32Array, 100_003, (i) => sumAt(3, i));
        for (const array of arrays) expect(bytesOf(array).equals(bytesOf(sums))).toBe(true);
      }
      const keys = new Map<string, { bytes: number; segments: Map<string, Buffer> }>();
      for (const segment of segmentsOf(network.recording)) {
        const [name, nonce] = [keyOf(segment).toString('hex'), nonceOf(segment).toString('hex')];
        const use = keys.get(name) ?? { bytes: 0, segments: new Map() };
        const earlier = use.segments.get(nonce);
        // A frame that is forwarded is seen twice, but was sealed once.
        if (earlier) expect(earlier.equals(segment)).toBe(true);
        else use.bytes += 16 + openSegment(segment).payload.length;
        keys.set(name, { bytes: use.bytes, segments: use.segments.set(nonce, segment) });
      }
      expect(keys.size).toBeGreaterThan(60);
      for (const { bytes, segments } of keys.values()) {
        expect(bytes).toBeLessThan(lifetime.keyLifetimeBytes);
        expect(segments.size).toBeLessThan(lifetime.keyLifetimeSegments);
      }
    }),
  );
});

it('refuses to lengthen the life of a key, or to open a lane twice', async () => {
  expect(() => new Network(1, { keyLifetimeBytes: 2 ** 36 + 1 })).toThrow(/only be shortened/);
  expect(() => new Network(1, { keyLifetimeSegments: 2 ** 32 + 1 })).toThrow(/only be shortened/);
  await withNetwork(1, {}, async ({ engines: [engine] }) => {
    engine.closeLane(LANE);
    expect(() => engine.openLane(LANE, [0], [0])).toThrow(/nonces would repeat/);
  });
});

it.each(['ring', 'ml-ring', 'ml-rs', 'rd'] as const)('%s is exact when frames overtake each other', (algorithm) =>
  withNetwork(4, { keyLifetimeBytes: 2 * SEGMENT_BYTES }, async (network) => {
    const random = new Random(4);
    const held: Letter[] = [];
    let overtaken = 0;
    const shuffle = (letters: Letter[]): Letter[] => {
      held.push(...letters);
      return Array.from({ length: Math.ceil(held.length / 3) }, () => {
        const [letter] = held.splice(random.below(held.length), 1);
        const slice = ({ bytes }: Letter): number => bytes.readUInt32LE(FIELDS.slice);
        overtaken += held.filter((other) => other.to === letter.to && slice(other) < slice(letter)).length;
        return letter;
      });
    };
    const lengths = [90_001, 3, 50_000];
    const arrays = lengths.map((length) => network.ranks.map((rank) => dataOf(rank, length)));
    const calls = arrays.flatMap((call) => network.sum(call, { algorithm }));
    expect((await network.settle(calls, shuffle)).filter(Boolean)).toEqual([]);
    expect(overtaken).toBeGreaterThan(0);
    for (const array of arrays.flat()) expect(array.findIndex((value, i) => value !== sumAt(4, i))).toBe(-1);
  }),
);
