import { expect, test, vi } from 'vitest';

const NO_BLAME = { cause: 'none', text: 'no rank or link stands out', ranks: [] as number[] };

/** What ranks that wait these shares of their time say in 40 exchanges, one a second. */
async function adviceFor(shares: number[], options = {}, hosts = ['a', 'b'], verdict = NO_BLAME): Promise<string[]> {
  vi.resetModules();
  const { Log } = await import('../../src/common/log.js');
  const { SlowLinkAdvice } = await import('../../src/optimizer/slow-link-advice.js');
  const write = vi.spyOn(Log.prototype, 'write').mockImplementation(() => {});
  const ranks = shares.map(
    (_, rank) =>
      new SlowLinkAdvice(
        { rank, size: shares.length, info: { hosts, logLevel: 'warn' }, diagnose: () => verdict },
        options,
      ),
  );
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

test('a slow rank or link is named in place of that advice, once, even if rank 0 is the slow one', async () => {
  const blame = (cause: string, ranks: number[]) => ({ cause, text: 'the verdict', ranks });
  const note = [expect.stringMatching(/^training waits 80 % of the time: the verdict$/)];
  expect(await adviceFor([0.8, 0.8], {}, undefined, blame('link', []))).toEqual(note);
  expect(await adviceFor([0.8, 0.05, 0.7], {}, ['a'], blame('computing', [1]))).toEqual(note);
  expect(await adviceFor([0.05, 0.7, 0.8], {}, undefined, blame('computing', [0]))).toEqual(note);
});

test('nothing is said of unexplained waits for a peer, a quick network or a single host', async () => {
  expect(await adviceFor([0.9, 0.05])).toEqual([]);
  expect(await adviceFor([0.3, 0.3])).toEqual([]);
  expect(await adviceFor([0.9, 0.9], {}, ['a'])).toEqual([]);
  expect(await adviceFor([0.9, 0.9], { slowLinkAdvice: 'off' })).toEqual([]);
});
