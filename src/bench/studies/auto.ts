/** How near `auto` comes to the best fixed algorithm with no profile, on the testbeds of the headline table. */

import type { CongestionControl } from '../../launch/index.js';
import { sizeText } from '../results/format.js';
import { tabulate } from '../results/tables.js';
import { sum } from '../statistics.js';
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
}

/** Roughly what `tune --check` spends on one size: so many calls at the least, and so many times `seconds`. */
const CALLS_PER_SIZE = 280;
const SPELLS_PER_SIZE = 10;

/** Runs `sealring tune --check` on each testbed. */
export function autoStudy({
  sealring,
  rows,
  sizes,
  seconds,
  congestion,
}: AutoOptions): Study<AutoCheck & { layout: string }> {
  const testbeds = rows.map((name) => ({ ...namedTestbed(name), tcp: congestion }));
  const command = [...sealring, 'tune', '--check', '--json', '--collectives', 'allreduce'];
  const calls = testbeds.flatMap((testbed) =>
    sizes.map((bytes) => callSeconds(testbed, { collective: 'allreduce', bytes })),
  );
  return {
    seconds: 2 * testbeds.length + sum(calls.map((call) => Math.max(CALLS_PER_SIZE * call, SPELLS_PER_SIZE * seconds))),
    async *measure(runner) {
      for (const testbed of testbeds) {
        const layout = testbedText(testbed);
        runner.progress(layout);
        const flags = ['--sizes', sizes.join(), '--seconds', String(seconds)];
        const output = await runner.launch(testbed, [...command, ...flags], { env: { SEALRING_PROFILE: undefined } });
        yield [{ ...JSON.parse(output).checks[0], layout }];
      }
    },
    summarise(checks) {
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
