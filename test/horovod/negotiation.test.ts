/** Negotiators of one process, with the test as the network, so that it decides when a round can end. */

import { describe, expect, it } from 'vitest';
import type { AllreduceOptions, TypedArray } from '../../src/backend/api.js';
import { allreduce } from '../../src/backend/calls/collectives.js';
import { describeCall, recordOf } from '../../src/backend/calls/record.js';
import type { CallSpec } from '../../src/backend/calls/spec.js';
import { NamedCalls } from '../../src/backend/named/named-calls.js';
import { MOST_PENDING_NAMES, Negotiator } from '../../src/backend/named/negotiator.js';
import { neutralCall } from '../../src/backend/named/neutral-call.js';
import { Packer } from '../../src/backend/named/packer.js';
import type { Runtime } from '../../src/backend/world/runtime.js';
import { SealringError } from '../../src/common/errors.js';
import { range, seeded, sleep } from '../ranks/outcomes.js';
import { type Network, withNetwork } from '../security/network.js';

type Submit = (name: string, data?: TypedArray, options?: AllreduceOptions<TypedArray>) => Promise<TypedArray>;

function negotiators(network: Network, cycleTime = 0): Submit[] {
  return network.ranks.map((rank) => {
    const member = { rank, size: network.ranks.length };
    const settings = { fusionThreshold: 2 ** 22, cycleTime, deterministic: false };
    const runtime = { engine: network.engines[rank], dispatcher: network.dispatchers[rank], settings } as Runtime;
    const negotiator = new Negotiator(runtime, member, network.lane(rank), new Packer(settings), undefined);
    const named = new NamedCalls(member, negotiator);
    return (name, data = Int32Array.of(rank + 1), options = {}) =>
      named.start(name, () => ({ transfer: allreduce(member, data, { op: 'sum', ...options }), uses: [] }));
  });
}

async function results<T>(network: Network, calls: Promise<T>[]): Promise<T[]> {
  const all = Promise.all(calls);
  await network.settle([all]);
  return all;
}

function mutate(bytes: Uint8Array, random: () => number): Uint8Array {
  const copy = Uint8Array.from(bytes);
  const below = (limit: number): number => Math.floor(random() * limit);
  for (let edits = 1 + below(3); edits > 0; edits--) {
    copy[below(copy.length)] = random() < 0.5 ? below(256) : copy[below(copy.length)];
  }
  return copy;
}

describe('named calls', () => {
  it('that are ready together run as one plan, and cost a bit each once their names are known', () =>
    withNetwork(2, {}, async (network) => {
      const ranks = negotiators(network);
      const step = async () => {
        const before = network.engines[0].totals();
        // No frame moves yet, so these rounds cannot end before all of the thousand are in.
        const held = ranks.map((submit) => submit('first', new Int32Array()));
        while (network.engines[0].totals()[1] === before[1]) await sleep(1);
        const calls = ranks.flatMap((submit) => range(1000).map((i) => submit(`scalar ${i}`)));
        await sleep(50);
        const sums = await results(network, [...calls, ...held]);
        expect(sums.slice(0, 2000).every(([sum]) => sum === 3)).toBe(true);
        const [plans, bytes] = network.engines[0].totals().map((total, i) => total - before[i]);
        return { plans, bytes };
      };
      const [first, steady] = [await step(), await step()];
      // The first name has a plan and a round of its own.
      expect([first.plans, steady.plans]).toEqual([2, 2]);
      expect(first.bytes).toBeGreaterThan(20_000);
      expect(steady.bytes).toBeLessThan(4000 + 2 * 140);
    }));

  it('whose names do not fit one round wait for the next', () =>
    withNetwork(2, {}, async (network) => {
      const calls = negotiators(network).flatMap((submit) => range(1500).map((i) => submit(`${i}`.padEnd(1000))));
      expect((await results(network, calls)).every(([sum]) => sum === 3)).toBe(true);
    }));

  it('still match one that waits while the table forgets the idle ones', () =>
    withNetwork(2, { stallWarning: 20 }, async (network) => {
      const ranks = negotiators(network);
      const waits = ranks[0]('waits');
      for (let length = 1; length < 300; length++) {
        const calls = ranks.map((submit) => submit('varies', new Int32Array(length).fill(length)));
        expect((await results(network, calls))[1].at(-1)).toBe(2 * length);
      }
      expect(await results(network, [waits, ranks[1]('waits')])).toEqual([Int32Array.of(3), Int32Array.of(3)]);
    }));

  it('may be pending up to the limit, and more names than that may follow', () =>
    withNetwork(1, {}, async (network) => {
      const [submit] = negotiators(network);
      const data = Int32Array.of(1);
      const calls = range(MOST_PENDING_NAMES).map((i) => submit(`${i}`, data));
      expect(() => submit('one more')).toThrow(/at most 65536 named calls/);
      await Promise.all(calls);
      for (const name of ['a', 'b', '7']) expect(await submit(name)).toEqual(data);
    }));
});

describe('what a peer sends', () => {
  const ballot = (newsBytes: number, joined = 0, bits = 0) =>
    new Uint8Array(Uint32Array.of(newsBytes, joined, bits, ...Array(13).fill(0)).buffer);
  const text = (value: string) => [value.length, 0, ...Buffer.from(value)];
  const NEWS = Uint8Array.from(['"b"', 'some call', 'x'.repeat(46)].flatMap(text));
  const spec = { collective: 'allgather', type: 'uint8', algorithm: 'auto', purpose: { call: 'negotiation' } } as const;

  /** Rank 1 plays one round by hand, and leaves. Gives the error of rank 0's call. */
  const errorAfter = (myBallot: Uint8Array, news?: Uint8Array) =>
    withNetwork(2, {}, async (network) => {
      const gather = (input: Uint8Array) => {
        const output = new Uint8Array(2 * input.length);
        return network.start(1, { spec: { ...spec, counts: input.length }, input, output, result: output });
      };
      const play = async () => {
        await gather(myBallot);
        // The news is exactly as long as a rung, as rank 1 cannot cut a recipe here.
        if (news) await gather(Uint8Array.from({ length: 4096 }, (_, i) => news[i] ?? 0));
        // Rank 0 begins another round only if it has accepted this one.
        await gather(ballot(0));
        network.lane(1).fail(new SealringError('ERR_TIMEOUT', 'the test is over'));
      };
      const [error] = await network.settle([negotiators(network)[0]('a'), play().catch(() => {})]);
      return error;
    });

  it.each([
    [ballot(2 ** 20 + 1), /more than 1 MiB of names/],
    [ballot(0, 2), /unknown flags/],
    [ballot(0, 0, 1), /a vote for an unknown call/],
  ])('as a ballot is checked (%#)', async (bytes, message) => {
    const error = await errorAfter(bytes);
    expect(error).toMatchObject({ code: 'ERR_INPUT', message: expect.stringMatching(message) });
    expect(error?.message).toContain('rank 1 sent');
  });

  it('as news is checked', async () => {
    const random = seeded(5);
    const whole = Uint8Array.from(range(64).flatMap(() => [...NEWS]));
    const codes = new Set<string | undefined>();
    for (let trial = 0; trial < 24; trial++) {
      const news = trial % 2 ? mutate(whole, random) : whole.with(Math.floor(64 * random()), 255 * random());
      const error = await errorAfter(ballot(whole.length), trial === 0 ? whole.with(1, 255) : news);
      if (error?.code === 'ERR_INPUT') expect(error.message).toMatch(/rank 1 sent names that cannot be read/);
      codes.add(error?.code);
    }
    expect(codes).toEqual(new Set(['ERR_INPUT', 'ERR_TIMEOUT']));
  });
});

describe('a record', () => {
  const MEMBER = { rank: 1, size: 3 };
  const arithmetic = { op: 'min', compression: 'bf16', prescale: 1, postscale: 1e-7 } as const;
  const context = 'in a groupedAllreduce of 2 arrays with lengths 5+7';
  const SPECS: CallSpec[] = [
    { collective: 'allreduce', type: 'float32', counts: 12, algorithm: 'ml-rs', arithmetic, context },
    { collective: 'reduceScatter', type: 'bfloat16', counts: [4, 3, 3], algorithm: 'auto', arithmetic },
    { collective: 'broadcast', type: 'uint8 (clamped)', counts: 0, algorithm: 'auto', root: 2 },
  ];
  const RECORDS = SPECS.map((spec) => JSON.stringify(recordOf(spec, MEMBER.size)));

  it('gives a joined rank the call that it came from', () => {
    expect(RECORDS.map((record) => neutralCall(MEMBER, record).spec)).toEqual(SPECS);
  });

  it('shows every argument in its wording', () => {
    const changes: Partial<CallSpec>[] = [
      ...[{}, { collective: 'reduce' as const }, { type: 'int32' as const }, { algorithm: 'rd' }, { root: 0 }],
      ...[13, [5, 7], [7, 5], range(20), range(20).reverse()].map((counts) => ({ counts })),
      ...[{ op: 'max' }, { compression: 'none' }, { prescale: 2 }, { postscale: 1 }].map((change) => ({
        arithmetic: { ...arithmetic, ...change },
      })),
      ...[undefined, context.replace('2', '3'), context.replace('5+7', '7+5')].map((other) => ({ context: other })),
    ];
    const wordings = changes.map((change) => describeCall(recordOf({ ...SPECS[0], ...change }, 3)));
    expect(new Set(wordings).size).toBe(changes.length);
  });

  it('that is damaged is refused cleanly, and cannot make a joined rank allocate without bound', () => {
    const random = seeded(5);
    let refused = 0;
    for (let trial = 0; trial < 3000; trial++) {
      try {
        neutralCall(MEMBER, Buffer.from(mutate(Buffer.from(RECORDS[trial % 3]), random)).toString());
      } catch (error) {
        expect(error).toMatchObject({ code: 'ERR_MISMATCH', message: expect.stringContaining('rank 1') });
        refused++;
      }
    }
    expect(refused).toBeGreaterThan(0);
    expect(refused).toBeLessThan(3000);
    expect(() => neutralCall(MEMBER, RECORDS[0].replace('12', '9'.repeat(11)))).toThrow(/limit/);
  });
});
