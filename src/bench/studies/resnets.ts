/** Images per second of the large ResNets by allreduce algorithm and number of rails, as in the multi-HCA paper. */

import { fileURLToPath } from 'node:url';
import { type CongestionControl, parseLayout } from '../../launch/index.js';
import { locateOnnxRuntime } from '../../setup/onnx-runtime.js';
import { distinctAlgorithms } from '../distinct-plans.js';
import { counted, figure } from '../results/format.js';
import { type Column, tabulate } from '../results/tables.js';
import { groupBy, sum } from '../statistics.js';
import { testbedText } from '../testbed.js';
import type { SwitchingResult, SwitchingSettings } from './resnets-probe.js';
import type { Study } from './study.js';
import { startSeconds, stepSeconds } from './training-cost.js';

export interface ResnetsOptions extends Omit<SwitchingSettings, 'model'> {
  models: readonly string[];
  layout: string;
  rate: string;
  congestion: CongestionControl;
}

const PROBE = [process.execPath, fileURLToPath(new URL('./resnets-probe.js', import.meta.url))];

/** Each model gets one job, in which the algorithms and rail counts take turns from step to step. */
export function resnetsStudy({
  models,
  layout,
  rate,
  congestion,
  ...options
}: ResnetsOptions): Study<SwitchingResult & { model: string }> {
  const { railCounts, batchSize, imageSize, steps } = options;
  const testbed = { hostOfRank: parseLayout(layout), rails: Math.max(...railCounts), rate, tcp: congestion };
  const { algorithms, notes } = distinctAlgorithms('allreduce', options.algorithms, testbed);
  const stepsPerModel = 1 + steps * algorithms.length * railCounts.length;
  return {
    seconds: sum(
      models.map(
        (model) =>
          3 * startSeconds(testbed, model) + stepsPerModel * stepSeconds(testbed, { model, batchSize, imageSize }),
      ),
    ),
    async *measure(runner) {
      for (const note of notes) runner.note(note);
      await locateOnnxRuntime();
      for (const model of models) {
        runner.progress(model);
        const settings: SwitchingSettings = { model, algorithms, railCounts, batchSize, imageSize, steps };
        const results: SwitchingResult[] = JSON.parse(
          await runner.launch(testbed, [...PROBE, JSON.stringify(settings)]),
        );
        yield results.map((result) => ({ model, ...result }));
      }
    },
    summarise(rows) {
      const lines = [...groupBy(rows, ({ model, rails }) => `${model}, ${counted(rails, 'rail')}`)];
      const title = `Images/sec at ${imageSize} pixels, batch ${batchSize} a rank, ${testbedText(testbed)}`;
      const table = tabulate(title, lines, [
        ['Model', ([name]) => name],
        ...algorithms.map(
          (algorithm, index): Column<(typeof lines)[number]> => [
            algorithm,
            ([, line]) => figure(line[index].imagesPerSecond),
          ],
        ),
      ]);
      return { title: 'ResNets by algorithm', tables: [table], rows: rows.map((row) => ({ ...row })) };
    },
  };
}
