import { describe, expect, it } from 'vitest';
import { BARRIER } from '../../src/backend/calls/collectives.js';
import { allgatherObject, broadcastObject, LARGEST_OBJECT_BYTES } from '../../src/backend/calls/objects.js';
import { MOST_PENDING_CALLS } from '../../src/backend/engine/dispatcher.js';
import { runRanks } from '../support/ranks.js';
import { SEGMENT_BYTES, withNetwork } from './network.js';

const refusal = (message: RegExp) => ({ code: 'ERR_INPUT', message: expect.stringMatching(message) });

describe('a clear refusal comes past the limit of', () => {
  it('pending calls', () =>
    withNetwork(2, {}, async (network) => {
      const ignore = () => {};
      for (let call = 0; call < MOST_PENDING_CALLS; call++) network.start(0, BARRIER).catch(ignore);
      await expect(network.start(0, BARRIER)).rejects.toMatchObject(refusal(/262144 calls are pending/));
    }));

  it('lanes', () =>
    withNetwork(1, {}, async ({ engines: [engine] }) => {
      for (let lane = 2; lane < 2 ** 16; lane++) engine.openLane(BigInt(100 + lane), [0], [0]);
      expect(() => engine.openLane(99n, [0], [0])).toThrow(/65536 lanes, which is the limit/);
    }));

  it('messages that wait to be received', () =>
    withNetwork(2, {}, async (network) => {
      await network.transfer(0, new Uint8Array());
      const [{ bytes }] = network.take();
      const bundle = { from: 0, to: 1, bytes: Buffer.concat(Array(256).fill(bytes)) };
      network.deliver(Array(1024).fill(bundle));
      expect(network.engines[1].hasFailed()).toBe(false);
      network.deliver([{ ...bundle, bytes }]);
      await expect(network.start(1, BARRIER)).rejects.toMatchObject(refusal(/262144 messages wait/));
    }));

  it('memory for messages that wait, which do not each keep a buffer for the longest', () =>
    withNetwork(2, { segmentBytes: 2 ** 19 }, async (network) => {
      await network.transfer(0, new Uint8Array(SEGMENT_BYTES));
      const [letter] = network.take();
      // Each takes a buffer of 129 KiB.
      network.deliver(Array(6000).fill(letter));
      expect(network.engines[1].hasFailed()).toBe(false);
      network.deliver(Array(2200).fill(letter));
      await expect(network.start(1, BARRIER)).rejects.toMatchObject(refusal(/1 GiB of messages wait/));
    }));

  it('a set-up message', async () => {
    const { exitCode, stderr, reports } = await runRanks('guard-exchange.js', { layout: '1x2' });
    expect(exitCode, stderr).toBe(0);
    const error = { code: 'ERR_CONFIG', message: 'a set-up message has 1048577 bytes; the limit is 1 MiB' };
    expect(reports).toMatchObject(Array(2).fill({ lengths: [2 ** 20, 2 ** 20], error }));
  });

  it.each([
    ['allgatherObject', (member) => allgatherObject(member, 'small')],
    ['broadcastObject', (member) => broadcastObject(member, 'small', { root: 1 })],
  ])('an object in %s, before any room is made for it', (_, roundOf) =>
    withNetwork(2, {}, async (network) => {
      const rounds = network.ranks.map((rank) => roundOf({ rank, size: 2 }));
      rounds[1].input[0] = LARGEST_OBJECT_BYTES + 1;
      const outcomes = await network.settle(rounds.map((round, rank) => network.start(rank, round)));
      expect(outcomes).toMatchObject(Array(2).fill(refusal(/rank 1 sent an object of 1073741825 bytes/)));
    }),
  );
});
