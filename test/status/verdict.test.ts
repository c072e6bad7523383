/** The verdict on made-up reports, for the cases that a real job is slow or hard to bring about. */
import { describe, expect, it } from 'vitest';
import { localCore } from '../../src/backend/core/binding.js';
import type { RankReport } from '../../src/backend/core/reports.js';

const HOSTS = ['alpha', 'beta', 'gamma', 'delta'];
const SECONDS = 8;

interface Sketch {
  computing?: number;
  calls?: number;
  waits?: object[];
  begun?: Record<string, number>;
  paths?: object[];
}

function report({ computing = 0.5, calls = 100, waits = [], begun = {}, paths = [] }: Sketch = {}): RankReport {
  const lanes = Object.entries(begun).map(([lane, callsBegun]) => ({ lane, callsBegun }));
  const recent = { seconds: SECONDS, calls, secondsInCalls: (1 - computing) * SECONDS };
  return { state: 'running', failure: '', recent, waits, lanes, paths } as RankReport;
}

/** It carries 24 Mbit/s, which is all that it can if it is backed up for 80 % of the time. */
const path = (peer: number, backedUp: number, more = {}) => ({
  ...{ peer, name: 'eth0', state: 'up', unacknowledgedBytes: 0, waitingBytes: 0, deliveryBytesPerSecond: 950e6 / 8 },
  recent: { sentBytes: 3e6 * SECONDS, backedUpSeconds: backedUp * SECONDS },
  ...more,
});

const call = (lane: string, number: number, seconds = 9) => ({
  waits: [{ call: 'allreduce of 10 float32 (op sum)', lane, number, seconds, awaits: [] }],
  begun: { [lane]: number },
});

function judge(reports: (Sketch | RankReport)[], hostOf = [...reports.keys()], hosts = HOSTS) {
  const whole = reports.map((each) => ('state' in each ? each : report(each)));
  return localCore().commands.diagnose({ hosts, hostOf }, whole, 2);
}

const computing = (...shares: number[]): Sketch[] => shares.map((share) => ({ computing: share }));
const ring = (...shares: number[]): Sketch[] =>
  shares.map((share, rank) => ({ computing: 0.1, paths: [path((rank + 1) % shares.length, share)] }));

describe('a slow rank', () => {
  it('is named with its host, alone or with its like', () => {
    expect(judge(computing(0.2, 0.21, 0.8, 0.2)).text).toBe('rank 2 on gamma computes 4 times as long as the others');
    expect(judge(computing(0.9, 0.3)).slowest).toEqual({ kind: 'rank', rank: 0, host: 'alpha' });
    expect(judge(computing(0.3, 0.3, 0.89, 0.9), [0, 0, 1, 1])).toMatchObject({
      text: 'ranks 2 and 3 on beta compute 3 times as long as the others',
      ranks: [3, 2],
    });
    expect(judge(computing(0, 0.9)).text).toBe('rank 1 on beta computes for 90 % of the time, while the others wait');
  });

  it('is not one that differs by little, costs little, or takes no part', () => {
    for (const reports of [computing(0.7, 0.9, 0.75), computing(0.02, 0.2, 0.03), [{}, {}, { computing: 1, calls: 0 }]])
      expect(judge(reports)).toMatchObject({ cause: 'none', slowest: undefined });
  });
});

describe('a slow link', () => {
  const text = 'gamma sends at 30 Mbit/s on eth0, the others at 950';

  it('is told from the path that its acknowledgements hold up', () => {
    expect(judge(ring(0, 0, 0.8, 0)).text).toBe(text);
    expect(judge(ring(0, 0.85, 0.8, 0))).toMatchObject({
      text,
      slowest: { kind: 'link', host: 'gamma', rail: 'eth0' },
    });
    expect(judge(ring(0, 0.8)).slowest).toMatchObject({ host: 'beta' });
  });

  it("is the receiver's if all that is sent to one host is slow", () => {
    const toAll = (rank: number): Sketch => ({
      computing: 0.1,
      paths: [0, 1, 2, 3].filter((peer) => peer !== rank).map((peer) => path(peer, peer === 1 ? 0.8 : 0)),
    });
    expect(judge([0, 1, 2, 3].map(toAll)).text).toBe('beta receives at 90 Mbit/s on eth0, the others at 950');
  });

  it('is not one of many alike, even beside a faster rail', () => {
    expect(judge(ring(0.8, 0.7, 0.8, 0.9)).text).toMatch(/^no rank or link stands out; .* at least 90 % of its time/);
    expect(judge(ring(0.2, 0.25, 0.4, 0.2)).cause).toBe('none');
    const twoRails = [1, 0].map((peer) => ({ paths: [path(peer, 0.8), path(peer, 0, { name: 'eth1' })] }));
    expect(judge(twoRails).cause).toBe('none');
  });

  it('may be cut, or hold an answer back', () => {
    const cut = path(1, 0, { state: 'down', waitingBytes: 1 });
    expect(judge([{ paths: [cut] }, {}]).text).toBe('rank 0 on alpha cannot reach rank 1 on beta over eth0');
    expect(judge([{ paths: [cut, path(1, 0, { name: 'eth1' })] }, {}]).cause).toBe('none');
    expect(judge([{ paths: [path(1, 0)] }, { state: 'delayed' }]).slowest).toMatchObject({
      kind: 'link',
      host: 'beta',
    });
  });
});

describe('a hang', () => {
  const behind = { begun: { a: 411 } };

  it('names the call and the rank that has not made it, once it has lasted', () => {
    expect(judge([call('a', 412), call('a', 412), call('a', 412), behind]).text).toBe(
      'ranks 0 to 2 wait in allreduce 412; rank 3 on delta has not called it',
    );
    expect(judge([call('a', 412, 1), behind]).cause).toBe('none');
    expect(judge([call('a', 412), call('a', 412), {}]).cause).toBe('none');
  });

  it('passes over a rank that itself waits for another', () => {
    const receiving = { ...behind, waits: [{ call: 'a message', seconds: 9, awaits: [2] }] };
    expect(judge([call('a', 412), receiving, {}]).text).toBe(
      'rank 1 waits in a message; rank 2 on gamma has not called it',
    );
    expect(judge([call('a', 412), call('a', 411)]).cause).toBe('none');
  });

  it('blames no one rank for a circle', () => {
    const [first, second] = [call('a', 5), call('b', 7)];
    const reports = [
      { ...first, begun: { a: 5, b: 6 } },
      { ...second, begun: { a: 4, b: 7 } },
    ];
    expect(judge(reports)).toMatchObject({
      text: 'the ranks wait for each other: rank 0 waits in allreduce 5; rank 1 waits in allreduce 7',
      slowest: undefined,
    });
  });
});

it('says so if it has seen no calls', () => {
  expect(judge([{ calls: 0 }, { calls: 0 }]).text).toMatch(/no call has gone through Sealring lately$/);
});

it('puts silence first, and keeps control characters out', () => {
  expect(
    judge([{ computing: 0 }, { computing: 1 }, { state: 'silent' }], [0, 0, 1], ['a', 'é\x1b[2J\x9b\n']).text,
  ).toBe('rank 2 on é?[2J?? is silent: it is frozen or cut off');
});
