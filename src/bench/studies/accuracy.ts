/** What the lossy methods cost in test accuracy, as a mean over seeds. The link's speed plays no part in it. */

import { parseLayout } from '../../launch/index.js';
import { counted, percent } from '../results/format.js';
import { tabulate } from '../results/tables.js';
import { groupBy, mean, sum } from '../statistics.js';
import type { Method } from './names.js';
import { NOT_RUN } from './race.js';
import type { Findings, Study } from './study.js';
import { runSeconds, type TrainingOptions, trainOnce } from './training-run.js';

export interface AccuracyOptions extends TrainingOptions {
  methods: readonly Method[];
  seeds: readonly number[];
}

type Row = { method: string; seed: number; accuracy: number };

function summarise(rows: readonly Row[], { model, epochs }: TrainingOptions): Findings {
  const byMethod = [...groupBy(rows, (row) => row.method)].map(([method, group]) => {
    const accuracies = group.map((row) => row.accuracy);
    return { method, group, mean: mean(accuracies), range: [Math.min(...accuracies), Math.max(...accuracies)] };
  });
  // Each run is compared with the lossless run of the same seed, because a study that was stopped has fewer runs of
  // some methods.
  const pointsOver = ({ seed, accuracy }: Row): number =>
    100 * (accuracy - Number(rows.find((row) => row.method === 'lossless' && row.seed === seed)?.accuracy));
  const table = tabulate(`${model} after ${counted(epochs, 'epoch')}`, byMethod, [
    ['Method', (row) => row.method],
    ['Seeds', (row) => String(row.group.length)],
    ['Test accuracy', (row) => percent(row.mean, 2)],
    ['Range', (row) => row.range.map((share) => (100 * share).toFixed(2)).join(' to ')],
    ['Points over lossless', ({ group }) => mean(group.map(pointsOver)).toFixed(2).replace('NaN', NOT_RUN)],
  ]);
  return { title: 'Accuracy by method', tables: [table], rows: [...rows] };
}

/** Trains once for each method and seed, on two hosts with an unshaped link. */
export function accuracyStudy({ methods, seeds, ...training }: AccuracyOptions): Study<Row> {
  const testbed = { hostOfRank: parseLayout('2x1') };
  const runs = seeds.flatMap((seed) => methods.map((method) => ({ ...training, method, seed })));
  return {
    seconds: sum(runs.map((run) => runSeconds(testbed, run))),
    async *measure(runner) {
      for (const run of runs) {
        const [{ testAccuracy: accuracy }] = (await trainOnce(runner, testbed, run)).slice(-1);
        runner.progress(`${run.method}, seed ${run.seed}: ${percent(accuracy, 2)}`);
        yield [{ method: run.method, seed: run.seed, accuracy }];
      }
    },
    summarise: (rows) => summarise(rows, training),
  };
}
