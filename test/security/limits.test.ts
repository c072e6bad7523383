import { describe, expect, it } from 'vitest';
import { BARRIER } from '../../src/backend/calls/collectives.js';
import { allgatherObject, broadcastObject, LARGEST_OBJECT_BYTES } from '../../src/backend/calls/objects.js';
import { MOST_PENDING_CALLS } from '../../src/backend/engine/dispatcher.js';
import { runRanks } from '../support/ranks.js';
import { type Network, SEGMENT_BYTES, withNetwork } from './network.js';

const refusal = (message: RegExp) => ({ code: 'ERR_INPUT', message: expect.stringMatching(message) });

/** Rank 0 sends `count` honest messages, which rank 1 never asks for. */
async function sendUnreceived(network: Network, bytes: number, count: number): Promise<void> {
  const data = new Uint8Array(bytes);
  const recipe = network.transferRecipe(0, data);
  for (let sent = 0; sent < count; sent += 200) {
    await Promise.all(Array.from({ length: Math.min(200, count - sent) }, () => network.run(0, recipe, data, data)));
    for (const { bytes } of network.engines[0].takeSent()) network.engines[1].deliver(0, bytes);
  }
}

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
      await sendUnreceived(network, 0, 2 ** 18);
      expect(network.engines[1].hasFailed()).toBe(false);
      await sendUnreceived(network, 0, 1);
      await expect(network.start(1, BARRIER)).rejects.toMatchObject(refusal(/262144 messages wait/));
    }));

  it('memory for messages that wait, which do not each keep a buffer for the longest', () =>
    withNetwork(2, { segmentBytes: 2 ** 19 }, async (network) => {
      // Each takes a buffer of 129 KiB.
      await sendUnreceived(network, SEGMENT_BYTES, 6000);
      expect(network.engines[1].hasFailed()).toBe(false);
      await sendUnreceived(network, SEGMENT_BYTES, 2200);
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
