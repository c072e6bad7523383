import { expect, test, vi } from 'vitest';

/** What ranks that wait these shares of their time say in 40 exchanges, one a second. */
async function adviceFor(shares: number[], options = {}, hosts = ['a', 'b']): Promise<string[]> {
  vi.resetModules();
  const { Log } = await import('../../src/common/log.js');
  const { SlowLinkAdvice } = await import('../../src/optimizer/slow-link-advice.js');
  const write = vi.spyOn(Log.prototype, 'write').mockImplementation(() => {});
  const ranks = shares.map((_, rank) => new SlowLinkAdvice({ rank, info: { hosts, logLevel: 'warn' } }, options));
  for (let time = 0; time < 40; time++) {
    const votes = ranks.map(() => new Uint8Array(3));
    for (const [rank, advice] of ranks.entries()) advice.vote(votes[rank]);
    const flags = votes[0].map((_, i) => Math.max(...votes.map((vote) => vote[i])));
    for (const [rank, advice] of ranks.entries()) advice.count(flags, time * shares[rank], time);
  }
  return write.mock.calls.map(([, message]) => message);
}

test('a slow network is reported once, with the option or flag that would help', async () => {
  expect(await adviceFor([0.8, 0.7])).toEqual([expect.stringMatching(/80 % of the time; compression: 'int8'/)]);
  expect(await adviceFor([0.8, 0.7], { slowLinkAdvice: 'flags', compression: 'int8' })).toEqual([
    expect.stringMatching(/; --compression powersgd or --local-steps /),
  ]);
});

test('a slow peer, a quick network and a single host are not', async () => {
  expect(await adviceFor([0.9, 0.05])).toEqual([]);
  expect(await adviceFor([0.3, 0.3])).toEqual([]);
  expect(await adviceFor([0.9, 0.9], {}, ['a'])).toEqual([]);
  expect(await adviceFor([0.9, 0.9], { slowLinkAdvice: 'off' })).toEqual([]);
});
