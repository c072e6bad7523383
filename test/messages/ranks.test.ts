import { expect, it } from 'vitest';
import { runChecks } from '../horovod/support.js';
import { runRanks } from '../support/ranks.js';

type Traffic = { traffic: Record<number, { sent: number; sealed: number }> };

it('messages, groups and bit ops follow their rules within a host and between hosts', async () => {
  const { reports } = await runChecks<Traffic>('messages.js', 1000, { layout: '2+1', args: ['720'], timeout: 100_000 });
  const { 1: withinHost, 2: betweenHosts } = reports[0].traffic;
  expect(withinHost).toEqual({ sent: 0, sealed: 0 });
  expect(betweenHosts.sealed).toBe(4_000_008);
  expect(betweenHosts.sent).toBeGreaterThan(4_000_008);
}, 120_000);

it.concurrent.each([
  ['1x2', 'killed', /rank 1 is lost/],
  ['2x1', 'exits', /rank 1 exited or closed its communicator while rank 0 waited in a probe/],
])(
  'on %s, a message that waits warns and times out, and names a rank that has gone (%s)',
  async (layout, fate, message) => {
    const { reports, stderr } = await runRanks('message-waits.js', { layout, args: [fate], launcher: 'direct' });
    const stall =
      'in a message of 1 int8 from rank 1 to rank 0 with tag 3; missing, as the call was not made there: rank 1';
    expect(stderr).toContain(`warning: stalled: rank 0 has waited 1 s ${stall}`);
    const timeout = { code: 'ERR_TIMEOUT', message: expect.stringContaining(stall) };
    const left = { code: 'ERR_PEER_LOST', message: expect.stringMatching(message) };
    expect(reports).toMatchObject([{ received: timeout, sent: timeout, afterwards: [7], left }, { late: timeout }]);
  },
);
