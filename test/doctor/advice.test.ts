import { expect, it } from 'vitest';
import { failure } from '../../src/doctor/findings.js';
import { examineTcp } from '../../src/doctor/tcp.js';
import { compareVersions } from '../../src/doctor/versions.js';

const LINUX = { congestion: 'cubic', sendBuffer: 4 << 20, receiveBuffer: 6 << 20, slowStartAfterIdle: true };
const advice = (roundTrip: number | undefined, settings = {}) =>
  examineTcp(roundTrip, { ...LINUX, ...settings }).flatMap(({ remedy }) => /-w (.*)`/.exec(remedy ?? '')?.[1] ?? []);

it('advises on TCP by the round trip, and is content once its advice is taken', () => {
  expect(advice(undefined, { congestion: 'bbr' })).toEqual([]);
  expect(advice(0.0002)).toEqual([]);
  expect(advice(0.0002, { congestion: 'bbr' })).toEqual(['net.ipv4.tcp_congestion_control=cubic']);
  expect(advice(0.05)).toEqual([
    'net.ipv4.tcp_congestion_control=bbr',
    'net.ipv4.tcp_slow_start_after_idle=0',
    "net.ipv4.tcp_rmem='4096 131072 33554432' net.ipv4.tcp_wmem='4096 16384 33554432'",
  ]);
  expect(advice(0.05, { congestion: 'bbr', sendBuffer: 33554432, receiveBuffer: 33554432 })).toEqual([]);
  expect(advice(0.05, { congestion: 'bbr', receiveBuffer: 1 << 28 })[0]).toContain("rmem='4096 131072 268435456'");
});

it.each([
  [{}, 'ok', /Sealring 0.2.0, protocol 2, Node v22.3.0/],
  [{ node: 'v22.11.0' }, 'ok', /v22.11.0/],
  [{ node: 'v24.0.0' }, 'warning', /install Node v22.3.0/],
  [{ node: 'v20.9.0' }, 'problem', /needs v20.19/],
  [{ sealring: '0.2.1' }, 'warning', /rsync -aR .* bob@beta:\//],
  [{ protocol: 1 }, 'problem', /protocol 1.*speaks 2.*rsync/],
  [{ sealring: undefined, protocol: undefined }, 'problem', /not installed.*rsync/],
])('compares the versions %o', (theirs, state, words) => {
  const own = { node: 'v22.3.0', sealring: '0.2.0', protocol: 2 };
  const finding = compareVersions('bob@beta', { ...own, ...theirs }, own);
  expect(finding.state).toBe(state);
  expect(`${finding.text} ${finding.remedy}`).toMatch(words);
});

it("takes an error's remedy from after its semicolon, but not from inside brackets", () => {
  expect(failure('init', new Error('apart (from a; from b); open it'), '')).toMatchObject({
    text: 'apart (from a; from b)',
    remedy: 'open it',
  });
});
