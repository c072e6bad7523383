/** The channel's state machine, on the simulated network and clock of test/native/channel_schedules.cc. */

import { expect, it } from 'vitest';
import { localCore } from '../../src/backend/core/binding.js';
import { buildBinary } from '../../src/setup/addon-build.js';
import { binaryName, digestOf, variantOf } from '../../src/setup/variant.js';

const SOURCES = [
  '../test/native/channel_schedules.cc',
  ...['commands/objects.cc', 'commands/value.cc', 'transport/buffer_pool.cc'],
  ...['channel', 'channel_health', 'ledger', 'sharing', 'speedometer'].map((name) => `transport/channel/${name}.cc`),
];
const simulate = localCore().loadPlugin(
  await buildBinary(`test-${digestOf(binaryName('library', variantOf())).slice(0, 8)}/channel.so`, {
    sources: SOURCES,
    exports: 'api/exports.map',
  }),
);

const [KIB, MIB] = [2 ** 10, 2 ** 20];
const speed = (bytes: number, rails: number[], later = rails) =>
  simulate.speed(bytes, Float64Array.from(rails), Float64Array.from(later));

it('delivers every segment once, within its window, on 5,000 schedules of breaks, delays and simultaneous dials', () => {
  const tally = simulate.schedules(5000);
  for (const count of ['segments', 'resentBytes', 'reconnections', 'crossedDials', 'fullWindows', 'deaths'])
    expect(tally[count], count).toBeGreaterThan(500);
});

it('is not held up by a slow rail, adds up unequal ones, and follows a change of speed', () => {
  for (const bytes of [16 * KIB, 64 * KIB, 512 * KIB, 2 * MIB, 16 * MIB])
    expect(speed(bytes, [0.1, 2]) / speed(bytes, [2]), `${bytes} bytes`).toBeGreaterThan(0.97);
  expect(speed(16 * MIB, [1, 3]) / 4).toBeGreaterThan(0.98);
  expect(speed(64 * MIB, [2, 2, 2, 2]) / 8).toBeGreaterThan(0.98);
  expect(speed(MIB, [0.1, 2], [2, 0.1]) / speed(MIB, [2])).toBeGreaterThan(0.97);
});

it('fails over within a second, and logs each event once', () => {
  const { interruptedCallSeconds, log } = simulate.events();
  expect(interruptedCallSeconds).toBeLessThan(1);
  expect(log).toEqual([
    'rank 0 cannot reach rank 1 on rail1 (no answer), and goes on over rail0',
    expect.stringMatching(/^rank 0 has reconnected to rank 1 on rail1 after \d\.\d s$/),
    'rank 0 has reconnected to rank 1 on rail0 after 0.0 s (reset)',
  ]);
});
