/** How near `auto` comes to the best fixed algorithm with no profile, on the testbeds of the headline table. */

import type { CongestionControl } from '../../launch/index.js';
import { sizeText } from '../results/format.js';
import { tabulate } from '../results/tables.js';
import { geometricMean, groupBy, sum } from '../statistics.js';
import { namedTestbed, testbedText } from '../testbed.js';
import type { AutoCheck } from '../tune.js';
import type { TestbedName } from './names.js';
import { callSeconds } from './race.js';
import type { Study } from './study.js';

export interface AutoOptions {
  /** The start of a `sealring` command line. */
  sealring: readonly string[];
  rows: readonly TestbedName[];
  sizes: readonly number[];
  seconds: number;
  congestion: CongestionControl;
  rounds: number;
}

/**
 * For estimating how long `tune --check` spends on one size: the least number of calls, and a multiple of `seconds`.
 */
const CALLS_PER_SIZE = 280;
const SPELLS_PER_SIZE = 10;

type Check = AutoCheck & { layout: string };

/** Joins one testbed's rounds. At each size it keeps the round with the median ratio, or the worse of two. */
function medianOf(rounds: readonly Check[]): Check {
  const rows = rounds[0].rows.map(
    (_, size) => rounds.map((round) => round.rows[size]).sort((a, b) => a.ratio - b.ratio)[rounds.length >> 1],
  );
  const ratios = rows.map(({ ratio }) => ratio);
  return { ...rounds[0], rows, geometricMean: geometricMean(ratios), worst: Math.max(...ratios) };
}

/** Runs `sealring tune --check` on each testbed. */
export function autoStudy({ sealring, rows, sizes, seconds, congestion, rounds }: AutoOptions): Study<Check> {
  const testbeds = rows.map((name) => ({ ...namedTestbed(name), tcp: congestion }));
  const command = [...sealring, 'tune', '--check', '--json', '--collectives', 'allreduce'];
  const jobs = Array.from({ length: rounds }, () => testbeds).flat();
  const calls = jobs.flatMap((testbed) =>
    sizes.map((bytes) => callSeconds(testbed, { collective: 'allreduce', bytes })),
  );
  return {
    seconds: 2 * jobs.length + sum(calls.map((call) => Math.max(CALLS_PER_SIZE * call, SPELLS_PER_SIZE * seconds))),
    async *measure(runner) {
      for (const testbed of jobs) {
        const layout = testbedText(testbed);
        runner.progress(layout);
        const flags = ['--sizes', sizes.join(), '--seconds', String(seconds)];
        const output = await runner.launch(testbed, [...command, ...flags], { env: { SEALRING_PROFILE: undefined } });
        yield [{ ...JSON.parse(output).checks[0], layout }];
      }
    },
    summarise(measured) {
      const checks = [...groupBy(measured, ({ layout }) => layout).values()].map(medianOf);
      const bySize = checks.flatMap(({ layout, rows }) => rows.map((row) => ({ layout, ...row })));
      const worstSize = ({ rows, worst }: AutoCheck): string =>
        sizeText(rows.find((row) => row.ratio === worst)?.bytes ?? 0);
      const tables = [
        tabulate('By size', bySize, [
          ['Hosts × ranks, link', (row) => row.layout],
          ['Size', (row) => sizeText(row.bytes)],
          ['auto takes', (row) => row.auto],
          ['Best fixed', (row) => row.best],
          ['Ratio', (row) => row.ratio.toFixed(2)],
        ]),
        tabulate("Allreduce: auto's time over the best fixed algorithm's, with no profile", checks, [
          ['Hosts × ranks, link', (check) => check.layout],
          ['Geometric mean', (check) => check.geometricMean.toFixed(2)],
          ['Worst', (check) => `${check.worst.toFixed(2)} at ${worstSize(check)}`],
        ]),
      ];
      return { title: 'Choosing algorithms', tables, rows: bySize };
    },
  };
}
