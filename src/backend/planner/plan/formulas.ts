/**
 * Tables I and II of the all-reduce and all-gather papers, in exact form: p ranks, N hosts, ℓ ranks per host, m bytes
 * per rank. Where a table and its text disagree, the text is followed. They are exact for powers of two.
 */

import type { Metrics } from './count.js';
import type { Algorithm, Collective } from './steps.js';

/** The algorithms whose rows count handovers within a host as communication. The other rows ignore them. */
const FLAT = ['rd', 'rs', 'ring', 'naive', 'o-ring', 'o-rd', 'o-rd2', 'c-ring', 'c-rd', 'direct'];

export const countsWithinHosts = ({ name }: Algorithm): boolean => FLAT.includes(name);

const lg = (n: number): number => Math.ceil(Math.log2(n));

/** Everything that is sent is sealed, and everything that is received is opened. */
const sealingAll = (rounds: number, bytes: number, sr: number): Metrics => ({
  rc: rounds,
  sc: bytes,
  sr,
  re: rounds,
  se: bytes,
  rd: rounds,
  sd: bytes,
});

function allreduceTable(N: number, l: number, m: number): Record<string, Metrics> {
  const p = N * l;
  const allBut = (n: number, bytes: number): number => (bytes * (n - 1)) / n;
  const teamSums = allBut(N, m / l) + allBut(l, m);
  return {
    rd: sealingAll(lg(p), m * lg(p), m * lg(p)),
    rs: sealingAll(2 * lg(p), 2 * allBut(p, m), allBut(p, m)),
    ring: sealingAll(2 * (p - 1), 2 * allBut(p, m), allBut(p, m)),
    'sl-rd': sealingAll(lg(N), m * lg(N), m * (lg(N) + lg(l))),
    'sl-a': sealingAll(lg(N), m * (N - 1), m * (N - 1 + lg(l))),
    'sl-rs': sealingAll(2 * lg(N), 2 * allBut(N, m), allBut(N, m) + allBut(l, m)),
    'ml-rd': sealingAll(lg(N), (m / l) * lg(N), (m / l) * (lg(N) + l - 1)),
    'ml-rs': sealingAll(2 * lg(N), 2 * allBut(N, m / l), teamSums),
    'ml-ring': sealingAll(2 * (N - 1), 2 * allBut(N, m / l), teamSums),
  };
}

function allgatherTable(N: number, l: number, m: number): Record<string, Metrics> {
  const p = N * l;
  const [all, remote] = [(p - 1) * m, (p - l) * m];
  const optimal = { sr: 0, re: 1, se: m, rd: N - 1, sd: (N - 1) * m };
  const hs1Opens = Math.ceil((N - 1) / l);
  return {
    naive: { rc: lg(p), sc: all, sr: 0, re: 1, se: m, rd: p - 1, sd: all },
    'o-ring': sealingAll(p - 1, all, 0),
    'o-rd': { rc: lg(p), sc: all, sr: 0, re: 1, se: l * m, rd: N - 1, sd: remote },
    'o-rd2': { ...sealingAll(lg(N), remote, 0), rc: lg(p), sc: all },
    'c-ring': { rc: N + l - 2, sc: all, ...optimal },
    'c-rd': { rc: lg(p), sc: all, ...optimal },
    hs1: { rc: lg(N), sc: remote, sr: 0, re: 1, se: l * m, rd: hs1Opens, sd: hs1Opens * l * m },
    hs2: { rc: lg(N), sc: remote, ...optimal },
  };
}

/** Table II, if it has a row for the algorithm. The papers assume at least two hosts. */
export function paperMetrics({ collective, name }: Algorithm, N: number, l: number, m: number): Metrics | undefined {
  if (N < 2) return undefined;
  if (collective === 'allreduce') return allreduceTable(N, l, m)[name];
  return collective === 'allgather' ? allgatherTable(N, l, m)[name] : undefined;
}

/** Table I. Its r_c and s_c count handovers within a host. */
export function lowerBounds(collective: Collective, N: number, l: number, m: number): Metrics | undefined {
  if (N < 2) return undefined;
  const p = N * l;
  let rd = 0;
  while ((l + 1) ** rd < N) rd++;
  if (collective === 'allreduce') return { rc: lg(p), sc: m, sr: (m * (p - 1)) / p, re: rd, se: m / l, rd, sd: m / l };
  if (collective === 'allgather') return { rc: lg(p), sc: (p - 1) * m, sr: 0, re: 1, se: m, rd, sd: (N - 1) * m };
  return undefined;
}
