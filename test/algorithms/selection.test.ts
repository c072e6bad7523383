import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from 'vitest';
import { ALGORITHMS, findAlgorithm } from '../../src/backend/planner/algorithms/index.js';
import { regularTopology } from '../../src/backend/planner/plan/layouts.js';
import { WIRE_SHARES } from '../../src/backend/planner/plan/narrowing.js';
import { MACHINES, type Parameters } from '../../src/backend/planner/plan/parameters.js';
import type { Collective } from '../../src/backend/planner/plan/steps.js';
import { fitParameters } from '../../src/backend/planner/selection/fit.js';
import {
  type ClusterFacts,
  loadProfile,
  parseProfile,
  profileFits,
  Selector,
} from '../../src/backend/planner/selection/index.js';
import { MhaModel } from '../../src/backend/planner/selection/mha-model.js';
import { searchOffload } from '../../src/backend/planner/selection/offload-search.js';

const FIXTURE = 'test/fixtures/profile-v1.json';
const MiB = 2 ** 20;
const tcp = { rails: 1, encrypted: true };
const twoByTwo = regularTopology(2, 2);
const free = { latency: 0, bandwidth: Number.POSITIVE_INFINITY };
/** Only the network costs anything: 10 µs, and 1 µs per 1,000 bytes. */
const wireOnly: Parameters = {
  ...MACHINES.tcp.parameters,
  ...{ messaging: free, sharedMemory: free, cipher: free, reduction: free, hostBandwidth: free.bandwidth },
  network: { latency: 10, bandwidth: 1 },
};

describe('the simulator', () => {
  const predict = (name: string, bytes: number, rails = 1): number =>
    new Selector(regularTopology(8, 1), { ...tcp, rails, parameters: wireOnly }).predict(
      findAlgorithm('allreduce', name),
      bytes,
    );

  test("gives Hockney's times for one slice", () => {
    expect(predict('rd', 8000)).toBeCloseTo(3 * (10 + 8));
    expect(predict('ml-rs', 8000)).toBeCloseTo(6 * 10 + 14);
    expect(predict('ml-ring', 8000)).toBeCloseTo(14 * (10 + 1));
  });

  /** A message costs each end 3 µs, and takes 2 µs to cross. */
  const messagesOnly = {
    ...wireOnly,
    network: { ...free, latency: 2 },
    messaging: { ...free, latency: 3 },
    contextSwitch: 0,
  };

  test('charges an acknowledgement for a frame of several packets, unless slices stream', () => {
    const time = (bytes: number, packetBytes?: number): number =>
      new Selector(regularTopology(2, 1), { ...tcp, parameters: messagesOnly, packetBytes }).predict(
        findAlgorithm('allreduce', 'rd'),
        bytes,
      );
    expect([time(8000, 9000), time(8000, 1500), time(8000)]).toEqual([8, 14, 8]);
    expect(time(16 * MiB, 1500)).toBe(time(16 * MiB));
  });

  test("hides one sender's latency behind the work of the next on its core", () => {
    const time = (name: string): number =>
      new Selector(twoByTwo, { ...tcp, parameters: messagesOnly, machineRanks: 2, cores: 1 }).predict(
        findAlgorithm('allreduce', name),
        64,
      );
    expect([time('sl-rd'), time('ml-rd')]).toEqual([3 + 3 + 2, 2 * (3 + 3)]);
  });

  test('hides the latency of later slices, and divides the wire among the rails', () => {
    expect(predict('ml-ring', 64e6)).toBeCloseTo(14 * 10 + 112_000);
    expect(predict('ml-ring', 64e6, 4)).toBeCloseTo(14 * 10 + 28_000);
  });

  test('uses the pipeline of the running job', () => {
    const pipeline = { segmentBytes: 1000, depth: 1 };
    const selector = new Selector(regularTopology(2, 1), { ...tcp, parameters: wireOnly, pipeline });
    // Eight slices, one after another.
    expect(selector.predict(findAlgorithm('allreduce', 'rd'), 7936)).toBeCloseTo(8 * 10 + 7.936);
  });

  test('gives int8 frames about a quarter of the time on a slow link', () => {
    const selector = new Selector(regularTopology(2, 1), { ...tcp, bytesPerSecond: 125e6 });
    const [narrow, full] = [WIRE_SHARES.int8, 1].map((share) =>
      selector.predict(selector.choose('allreduce', 16 * MiB, share), 16 * MiB, selector.parameters, share),
    );
    expect(narrow / full).toBeGreaterThan(0.25);
    expect(narrow / full).toBeLessThan(0.26);
  });
});

describe('auto', () => {
  test('takes few rounds for small sums and several leaders for large ones', () => {
    const selector = new Selector(regularTopology(8, 16), { ...tcp, parameters: MACHINES.noleland.parameters });
    expect(selector.choose('allreduce', 4).name).toMatch(/^sl-(rd|a)$/);
    expect(selector.choose('allreduce', 4 * MiB).name).toMatch(/^ml-(rs|ring)$/);
    expect(selector.choose('broadcast', 4).name).toBe('tree');
    expect(selector.choose('broadcast', 64 * MiB).name).toBe('spread');
  });

  describe('on a long link', () => {
    const far = { ...tcp, roundTripSeconds: 0.256, bytesPerSecond: 2 ** 27 };
    const ONE_WAY = 2 ** 17;

    test.each([
      ['ml-rd', 2],
      ['ml-rs', 4],
      ['ml-ring', 6],
      // A block crosses 7 of the 14 links on its way. The estimate may be up to one more.
      ['ring', 7.5],
    ])('counts the crossings of %s on 4×2', (name, crossings) => {
      const time = new Selector(regularTopology(4, 2), far).predict(findAlgorithm('allreduce', name), 4);
      expect(time / ONE_WAY).toBeCloseTo(crossings, 1);
    });

    test('saves round trips at a size where it would otherwise save bytes', () => {
      const choice = (facts: ClusterFacts): string =>
        new Selector(regularTopology(8, 1), facts).choose('allreduce', MiB / 2).name;
      expect(choice({ ...tcp, bytesPerSecond: far.bytesPerSecond })).toMatch(/^ml-(rs|ring)$/);
      expect(choice(far)).toBe('ml-rd');
      expect(choice({ ...far, bytesPerSecond: 1e6 })).toBe('ml-rs');
    });

    test('is not swayed by noise in the measurements, and lets a profile overrule them', () => {
      const parametersOf = (facts: ClusterFacts): Parameters => new Selector(twoByTwo, facts).parameters;
      expect(parametersOf({ ...far, roundTripSeconds: 0.3, bytesPerSecond: 1.2e8 })).toEqual(parametersOf(far));
      expect(parametersOf({ ...tcp, roundTripSeconds: 3e-4 })).toEqual(MACHINES.tcp.parameters);
      expect(parametersOf({ ...far, profile: loadProfile(FIXTURE) })).toEqual(loadProfile(FIXTURE).parameters);
    });
  });

  test('does not depend on earlier calls', () => {
    const sizes = [0, 1, 3000, 3100, 70_000, MiB, 2 ** 33];
    for (const collective of Object.keys(ALGORITHMS) as Collective[]) {
      const choices = (order: number[]): string[] => {
        const selector = new Selector(regularTopology(3, 3), tcp);
        return order.map((bytes) => selector.choose(collective, bytes).name);
      };
      expect(choices(sizes.toReversed()).reverse()).toEqual(choices(sizes));
    }
  });

  test("follows a profile's measurements, between and beyond its sizes", () => {
    const selector = new Selector(twoByTwo, { ...tcp, profile: loadProfile(FIXTURE) });
    const names = [4, 1024, 65_536, MiB / 2, 64 * MiB].map((bytes) => selector.choose('allreduce', bytes).name);
    expect(names).toEqual(['sl-a', 'sl-a', 'sl-a', 'ring', 'ring']);
    expect(selector.resolve('allgather', 'mha', 4).name).toBe('mha-ring');
    expect([4, 65_536, 2 * MiB].map((bytes) => selector.offloadShare(bytes))).toEqual([0, 0, 0.25]);
  });
});

describe('the multi-HCA model', () => {
  const parameters = { ...wireOnly, sharedMemory: { latency: 0, bandwidth: 2 }, rdma: true };
  const model = (hosts: number, ranks: number): MhaModel =>
    new MhaModel(hosts, ranks, parameters, { ...tcp, rails: 2 });

  test("equation 1 balances equation 2's two terms", () => {
    // T_C = 500 and T_H = 510.
    const d = model(1, 4).offloadedTransfers(1e6);
    expect(d).toBeCloseTo(1500 / 2540);
    expect(model(1, 4).intra(1e6, d / 3)).toBeCloseTo(500 + (3 - d) * 500);
    expect(model(1, 4).intra(1e6, d / 3)).toBeCloseTo(500 + 4 * d * 510);
  });

  test('equations 3 to 7', () => {
    // A chunk of 4,000 bytes takes 12 on the wire, and 2 to copy.
    expect(model(8, 4).exchange('rd', 1000)).toBeCloseTo(30 + 14);
    expect(model(8, 4).exchange('ring', 1000)).toBeCloseTo(70 + 14);
    expect(model(8, 4).broadcast(4000)).toBeCloseTo(4);
    expect(model(8, 4).inter('rd', 1000, 0)).toBeCloseTo(2 + 44 + 16);
    expect(model(8, 4).inter('ring', 1000, 0)).toBeCloseTo(2 + 84 + 4);
    // With larger chunks the copying is the slower.
    expect(model(8, 4).inter('ring', 1e6, 0)).toBeCloseTo(2010 + 7 * 4000);
  });

  test('offloads by equation 1 on RDMA, never on TCP, and as told when forced', () => {
    const oneHost = regularTopology(1, 2);
    expect(new Selector(oneHost, { rails: 4, encrypted: true, parameters }).offloadShare(MiB)).toBe(3 / 8);
    expect(new Selector(oneHost, { ...tcp, rails: 4 }).offloadShare(MiB)).toBe(0);
    expect(new Selector(oneHost, { ...tcp, offloadShare: 0.3 }).offloadShare(4)).toBe(0.25);
  });

  test('mha takes recursive doubling for small messages and the ring for large ones', () => {
    const selector = new Selector(regularTopology(16, 32), { ...tcp, ...MACHINES.thor });
    expect([4, 256 * 1024].map((bytes) => selector.resolve('allgather', 'mha', bytes).name)).toEqual([
      'mha-rd',
      'mha-ring',
    ]);
  });
});

describe('tuning', () => {
  test('the offload search comes down from 1 and stops past the turn', async () => {
    const asked: number[] = [];
    // For size 1 the lines cross at 0.5; for size 2 the adapters only ever cost.
    const time = (size: number, share: number): number => (size === 1 ? Math.max(share, 1 - share) : 1 + share);
    const found = await searchOffload([1, 2], async (share, sizes) => {
      if (sizes.includes(1)) asked.push(share * 8);
      return sizes.map((size) => time(size, share));
    });
    expect(found.map(({ share }) => share)).toEqual([0.5, 0]);
    expect(asked).toEqual([8, 7, 6, 5, 4, 3, 0]);
  });

  test('the fit finds a network that is ten times slower than the default', () => {
    const selector = new Selector(twoByTwo, tcp);
    const truth = { ...selector.parameters, network: { latency: 50, bandwidth: 0.24 } };
    const observations = ALGORITHMS.allreduce.flatMap((algorithm) =>
      [4, 4096, MiB, 16 * MiB].map((bytes) => ({
        microseconds: selector.predict(algorithm, bytes, truth),
        predict: (parameters: Parameters) => selector.predict(algorithm, bytes, parameters),
      })),
    );
    const fitted = fitParameters(selector.parameters, observations);
    expect(fitted.network.bandwidth).toBeCloseTo(0.24, 1);
    for (const { microseconds, predict } of observations)
      expect(Math.abs(predict(fitted) / microseconds - 1)).toBeLessThan(0.2);
  });
});

describe('a profile', () => {
  const folder = mkdtempSync(join(tmpdir(), 'sealring-profile-'));
  const text = readFileSync(FIXTURE, 'utf8');
  const loading = (contents: string | Buffer) => () => {
    writeFileSync(join(folder, 'profile.json'), contents);
    return loadProfile(join(folder, 'profile.json'));
  };
  afterAll(() => rmSync(folder, { recursive: true }));

  test('fits only its own topology and rails', () => {
    const profile = loadProfile(FIXTURE);
    expect(profileFits(profile, twoByTwo, 1)).toBe(true);
    expect(profileFits(profile, twoByTwo, 2)).toBe(false);
    expect(profileFits(profile, regularTopology(2, 2, 'cyclic'), 1)).toBe(false);
    expect(profileFits(profile, regularTopology(3, 2), 1)).toBe(false);
  });

  test('survives JSON, a byte-order mark and CRLF', () => {
    const profile = loadProfile(FIXTURE);
    expect(parseProfile(JSON.parse(JSON.stringify(profile)))).toEqual(profile);
    expect(loading(`\uFEFF${text.replaceAll('\n', '\r\n')}`)()).toEqual(profile);
  });

  test.each([
    ['UTF-16 with a mark, as PowerShell saves it', Buffer.from(`\uFEFF${text}`, 'utf16le')],
    ['big-endian UTF-16', Buffer.from(`\uFEFF${text}`, 'utf16le').swap16()],
    ['UTF-16 with CRLF and no mark', Buffer.from(text.replaceAll('\n', '\r\n'), 'utf16le')],
  ])('is read from %s', (_, bytes) => {
    expect(loading(bytes)()).toEqual(JSON.parse(text));
  });

  test.each([
    ['"version": 1', '"version": 2', /version should be 1, but is 2/],
    ['"bandwidth": 2 ', '"bandwidth": 0 ', /parameters.network.bandwidth should be a number above 0/],
    ['"ring": 100', '"rong": 100', /should be one of rd, .* but is "rong"/],
    ['"allgather"', '"__proto__"', /should be a collective/],
    ['"bytes": 1048576, "m', '"bytes": 8, "m', /timings.allreduce\[1\].bytes should be a size above 1024/],
    ['0.25', '1.5', /offload\[1\].share should be a number from 0 to 1/],
    ['"rails": 1,', '', /rails .* missing/],
    ['{', '', /cannot use the profile .*profile.json/],
  ])('with %s changed to %s is refused', (from, to, message) => {
    expect(loading(text.replace(from, to))).toThrow(message);
    expect(loading(text.replace(from, to))).toThrow(expect.objectContaining({ code: 'ERR_CONFIG' }));
  });
});
