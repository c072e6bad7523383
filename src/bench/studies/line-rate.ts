/** How much of the rails' total rate one large call uses, between two hosts of one rank each. */

import { type CongestionControl, parseLayout } from '../../launch/index.js';
import { figure, percent, sizeText } from '../results/format.js';
import { tabulate } from '../results/tables.js';
import { linkText, totalRate } from '../testbed.js';
import { type Point, pointAt, withFewerCalls } from './points.js';
import { BASELINES, measuredOnly, NOT_RUN, type Race, race, raceSeconds, type Times } from './race.js';
import type { Study } from './study.js';

export interface LineRateOptions {
  /** Each lists the rates of one testbed's rails, as in `1gbit,3gbit`. */
  links: readonly string[];
  latency?: string;
  congestion: CongestionControl;
  collectives: readonly Point['collective'][];
  size: number;
  rounds: number;
  peers: boolean;
}

interface Row {
  rails: string;
  collective: string;
  /** The time that the bytes need on the links. */
  limitUs: number;
  times: Times;
}

function planRace(rate: string, { latency, congestion, collectives, size, rounds, peers }: LineRateOptions) {
  // Both collectives must move `size` bytes each way.
  const limitUs = (8e6 * size) / totalRate({ rate });
  if (limitUs === 0) throw new RangeError(`--links ${rate}: a rail without a rate has no line rate`);
  const points = collectives.map((collective) => pointAt(collective, size, 0));
  const course: Race = {
    testbed: { hostOfRank: parseLayout('2x1'), rate, latency, tcp: congestion },
    points: limitUs > 1e6 ? points.map(withFewerCalls) : points,
    invited: ['sealring', ...(peers ? BASELINES : [])],
    rounds,
  };
  return { ...course, limitUs };
}

/** Sets the time of a large call beside the time that its bytes need on the links. */
export function lineRateStudy(options: LineRateOptions): Study<Row> {
  const races = options.links.map((rate) => planRace(rate, options));
  return {
    seconds: raceSeconds(races),
    async *measure(runner) {
      for (const { limitUs, ...course } of races) {
        const times = await race(runner, course);
        const rails = linkText(course.testbed);
        yield course.points.map(({ collective }, at) => ({ rails, collective, limitUs, times: times[at] }));
      }
    },
    summarise(rows) {
      const timeAndShare =
        (who: string) =>
        ({ limitUs, times: { [who]: us } }: Row): string =>
          us ? `${figure(us / 1000)} ms, ${percent(limitUs / us)}` : NOT_RUN;
      const table = tabulate(`${sizeText(options.size)} on 2×1: time, and share of line rate`, rows, [
        ['Rails', (row) => row.rails],
        ['Call', (row) => row.collective],
        ['Sealring, encrypted', timeAndShare('sealring')],
        ['Open MPI, plaintext', timeAndShare('openmpi')],
        ['MPICH, plaintext', timeAndShare('mpich')],
      ]);
      return {
        title: 'Line rate',
        tables: [table],
        // `must` is kept for programs that were written for the first release and compare `share` with it. The study
        // itself sets no target.
        rows: rows.map(({ times, ...row }) =>
          measuredOnly({ ...row, ...times, share: row.limitUs / Number(times.sealring), must: 0 }),
        ),
      };
    },
  };
}
