/** Seeded; SEALRING_FUZZ_SEED picks other cases. A stray access shows under the sanitizers (`npm run sanitize`). */

import { describe, expect, it } from 'vitest';
import { BARRIER } from '../../src/backend/calls/collectives.js';
import type { RecipeSettings } from '../../src/backend/core/engine.js';
import { encodePlan } from '../../src/backend/planner/plan/encode.js';
import type { Plan } from '../../src/backend/planner/plan/steps.js';
import { ERROR_CODES } from '../../src/common/errors.js';
import { dataOf } from '../ranks/values.js';
import { LANE, type Network, OTHER_LANE, replacing, SEGMENT_BYTES, withNetwork } from './network.js';
import { Random } from './random.js';
import { sealControl } from './segments.js';

it('a damaged message always gives ERR_INTEGRITY', async () => {
  const random = new Random(2);
  for (let trial = 0; trial < 150; trial++) {
    await withNetwork(2, {}, async (network) => {
      const length = random.pick([0, 1, 5, 300]);
      const calls = network
        .sum([dataOf(0, length), dataOf(1, length)])
        .map((sum, rank) => sum.then(() => network.start(rank, BARRIER)));
      const carry = replacing(random.below(2), ({ bytes }) => random.damage(bytes));
      const [, error] = await network.settle(calls, carry);
      expect(error?.code, `trial ${trial}: ${error?.message}`).toBe('ERR_INTEGRITY');
    });
  }
});

it('an authentic control message is acted on if well formed, and else refused', async () => {
  const random = new Random(3);
  const codes = new Set<string | undefined>();
  for (let trial = 0; trial < 150; trial++) {
    await withNetwork(2, {}, async (network) => {
      const calls = [network.start(1, BARRIER)];
      const [kind, code] = [
        random.pick([0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 255]),
        random.pick([0, 3, 5, 8, 8, 9, 255]),
      ];
      const length = random.pick([0, 1, 2, 2, 2, 40, 40, 40, 6146, 6147]);
      const payload = Buffer.concat([Uint8Array.of(kind, code), random.bytes(length)]).subarray(0, length);
      const [lane, call] = [random.pick([0n, LANE, LANE, 2n ** 64n - 1n]), random.pick([0n, 0n, 1n, 2n ** 64n - 1n])];
      const count = random.pick([0, 63, 64, 2 ** 32 - 1]);
      network.deliver([{ from: 0, to: 1, bytes: sealControl(0, 1, count, lane, call, payload) }]);
      network.engines[1].closeLane(LANE);
      const [error] = await Promise.allSettled(calls).then(([outcome]) => [(outcome as PromiseRejectedResult).reason]);
      const malformed = length < 2 || length > 6146 || kind > 14 || code > 8 || (lane === 0n && kind > 1 && kind < 6);
      expect(ERROR_CODES).toContain(error.code);
      expect(/is no control message/.test(error.message), `trial ${trial}`).toBe(malformed);
      codes.add(error.code);
    });
  }
  expect(codes.size).toBeGreaterThan(2);
});

describe('plans and recipes', () => {
  const [input, output, scratch, shared] = (['input', 'output', 'scratch', 'shared'] as const).map((space) => ({
    space,
    base: 0,
  }));
  const blocks = [0, 1, 2];
  const frame = { origin: 0, id: 1, blocks };
  // Every kind of step that ends without a peer's help.
  const PLAN: Plan = [
    { kind: 'copy', blocks, from: input, to: scratch },
    { kind: 'reduce', blocks, from: input, onto: scratch, to: shared },
    { kind: 'signal', stage: 1 },
    { kind: 'wait', peer: 0, stage: 1 },
    { kind: 'seal', frame, from: shared },
    { kind: 'park', frame, slot: 3 },
    { kind: 'send', peer: 1, frames: [frame] },
    { kind: 'open', frame, onto: scratch, to: output },
  ];
  const { words } = encodePlan(PLAN, [0, 1]);
  const FLOAT32 = 9;
  const recipeOf = (plan: number): RecipeSettings => ({
    ...{
      plan,
      extents: Float64Array.of(0, 0, 100, 100, 100, 100, 200, 200, 100),
      description: 'a test',
      record: '{}',
      counted: true,
    },
    ...{ sliceElements: 64, slices: 2, depth: 2, segmentBytes: 512, sharedSlots: 64 },
    ...{ stored: FLOAT32, working: FLOAT32, wire: FLOAT32, op: 0, prescale: 1, divisor: 1, postscale: 1 },
  });
  const compile = ({ engines }: Network, plan: Plan, lane = LANE) =>
    engines[0].compile(lane, encodePlan(plan, [0, 1]).words);

  it('are checked before they run', () =>
    withNetwork(2, {}, async (network) => {
      const [engine] = network.engines;
      const refusals: [Plan, RegExp][] = [
        [[{ kind: 'copy', blocks, from: output, to: input }], /writes to its input/],
        [[{ kind: 'copy', blocks, from: input, to: { ...scratch, base: -1 } }], /slot out of range/],
        [[PLAN[4], PLAN[4]], /seals or gets a frame twice/],
        [[{ kind: 'seal', frame: { ...frame, origin: 1 }, from: input }], /another rank's name/],
        [[{ kind: 'seal', frame: { ...frame, id: 2 ** 24 }, from: input }], /out of range/],
        [[PLAN[6]], /before it has it/],
        [[{ kind: 'wait', peer: 1, stage: 1 }], /another host/],
      ];
      for (const [plan, message] of refusals) expect(() => compile(network, plan)).toThrow(message);

      const good = recipeOf(compile(network, PLAN));
      expect(() => engine.prepare({ ...good, sharedSlots: 5 })).toThrow(/more shared slots/);
      expect(() => engine.prepare({ ...good, slices: 1 })).toThrow(/longer than its slices/);
      expect(() => engine.prepare({ ...good, segmentBytes: SEGMENT_BYTES + 16 })).toThrow(/too long/);
      const [data, result] = [dataOf(0, 300), new Float32Array(300)];
      expect(() => engine.run(engine.prepare(good), data, result.subarray(1))).toThrow(/shorter than/);
      engine.run(engine.prepare(good), data, result);
      expect(result).toEqual(data.map((value) => 3 * value));

      const vast = compile(
        network,
        [{ kind: 'copy', blocks, from: input, to: { ...scratch, base: 2 ** 23 } }],
        OTHER_LANE,
      );
      expect(() => engine.run(engine.prepare(recipeOf(vast)), data, result)).toThrow(/1 GiB of scratch/);
    }));

  it('that are damaged are refused, or stay within their arrays', async () => {
    const random = new Random(5);
    const tally = { refused: 0, ran: 0 };
    const odd = (): number =>
      random.pick([random.below(4), random.below(14), -1, 70, 2 ** 24, 2 ** 31 - 1, -(2 ** 31)]);
    const numbers = Object.keys(recipeOf(0)).filter(
      (name) => !/plan|extents|description|record|counted|slices/.test(name),
    );
    await withNetwork(2, { timeout: 0.01 }, async ({ engines: [engine] }) => {
      for (let trial = 0, lane = 101n; trial < 6000; trial++) {
        const memory = new Uint8Array(3 * 1600).fill(1);
        const [source, target] = [new Uint8Array(1600), memory.subarray(1600, 3200)];
        const damaged = words.slice(0, random.below(20) === 0 ? random.below(words.length) : undefined);
        for (let left = random.below(3); left > 0; left--) damaged[random.below(damaged.length)] = odd();
        if (trial === 0) engine.openLane(lane, [0, 1], [0]);
        try {
          const recipe = recipeOf(engine.compile(lane, damaged));
          for (let left = random.below(3); left > 0; left--)
            recipe[random.pick(numbers)] = random.pick([odd(), odd(), 0.5]);
          if (random.below(4) === 0) recipe.extents[random.below(9)] = random.pick([odd(), 301, 2 ** 53, Number.NaN]);
          engine.run(engine.prepare(recipe), source, target);
          tally.ran++;
        } catch (error) {
          tally.refused++;
          if (!(error instanceof RangeError)) {
            expect(error.code, error.message).toMatch(/^ERR_(TIMEOUT|MISMATCH|INPUT)$/);
            engine.closeLane(lane);
            engine.openLane(++lane, [0, 1], [0]);
          }
        }
        engine.takeSent();
        expect(source.some(Boolean)).toBe(false);
        expect(memory.fill(1, 1600, 3200).every((byte) => byte === 1)).toBe(true);
      }
    });
    expect(Math.min(tally.ran, tally.refused)).toBeGreaterThan(600);
  });
});
