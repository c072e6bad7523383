/** How much of the rails' sum one large call uses, between two hosts of one rank. */

import { parseLayout, railRates } from '../../launch/index.js';
import { figure, percent, sizeText } from '../results/format.js';
import type { ResultOf } from '../results/schema.js';
import { tabulate } from '../results/tables.js';
import type { Laboratory } from './laboratory.js';
import { pointAt } from './points.js';
import { NOT_RUN, race, verdict } from './race.js';

export interface LineRateOptions {
  /** Each lists the rates of one testbed's rails, as in `1gbit,3gbit`. */
  links: readonly string[];
  size: number;
  rounds: number;
  peers: boolean;
}

const COLLECTIVES = ['allreduce', 'allgather'] as const;

async function measure(lab: Laboratory, rate: string, { size, rounds, peers }: LineRateOptions) {
  const rates = railRates({ rate });
  const rails = `${rates.map((bits) => figure(bits / 1e9)).join(' + ')} Gbit/s`;
  // Both collectives must move `size` bytes each way.
  const limitUs = (8e6 * size) / rates.reduce((sum, bits) => sum + bits);
  const must = new Set(rates).size === 1 ? 0.95 : 0.9;
  const points = COLLECTIVES.map((collective) => pointAt(collective, size, 0));
  const invited = peers ? (['sealring', 'openmpi', 'mpich'] as const) : (['sealring'] as const);
  const times = await race(lab, rails, { hostOfRank: parseLayout('2x1'), rate }, points, invited, rounds);
  return COLLECTIVES.map((collective, index) => {
    const { sealring = Number.NaN, ...plaintext } = times[index];
    return { rails, collective, limitUs, must, sealring, ...plaintext, share: limitUs / sealring };
  });
}

export async function studyLineRate(lab: Laboratory, options: LineRateOptions): Promise<ResultOf<'study'>> {
  const unshaped = options.links.find((rate) => railRates({ rate }).includes(0));
  if (unshaped) throw new RangeError(`--links ${unshaped}: a rail without a rate has no line rate`);
  const rows: Awaited<ReturnType<typeof measure>> = [];
  for (const rate of options.links) rows.push(...(await measure(lab, rate, options)));

  const timeAndShare = (limitUs: number, us?: number): string =>
    us ? `${figure(us / 1000)} ms, ${percent(limitUs / us)}` : NOT_RUN;
  const table = tabulate(`${sizeText(options.size)} on 2×1: time, and share of the rails' sum`, rows, [
    ['Rails', (row) => row.rails],
    ['Call', (row) => row.collective],
    ['Line rate', (row) => `${figure(row.limitUs / 1000)} ms`],
    ['Sealring, encrypted', (row) => timeAndShare(row.limitUs, row.sealring)],
    ['Must', (row) => `${100 * row.must} % ${verdict(row.share >= row.must)}`],
    ['Open MPI, plaintext', (row) => timeAndShare(row.limitUs, row.openmpi)],
    ['MPICH, plaintext', (row) => timeAndShare(row.limitUs, row.mpich)],
  ]);
  return {
    kind: 'study',
    title: 'Line rate',
    passed: rows.every((row) => row.share >= row.must),
    tables: [table],
    rows,
  };
}
