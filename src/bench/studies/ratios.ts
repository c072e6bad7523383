/** The headline: Sealring's encrypted time over that of the faster plaintext MPI. docs/benchmarks.md has the method. */

import { parseLayout } from '../../launch/index.js';
import { sizeText } from '../results/format.js';
import type { ResultOf, Table } from '../results/schema.js';
import { tabulate } from '../results/tables.js';
import { geometricMean, groupBy } from '../statistics.js';
import type { Contestant, Laboratory } from './laboratory.js';
import { LIMITS, type Limit } from './limits.js';
import type { RatioExtra, RatioRow } from './names.js';
import { outnumbersCores } from './plain-mpirun.js';
import { doubling, KiB, MiB, type Point, pointAt } from './points.js';
import { fasterMpi, NOT_RUN, race, type Times, timeColumns, verdict } from './race.js';

interface Target {
  layout: string;
  collective: Point['collective'];
  from: number;
  to: number;
  must: number;
  goal: number;
}

const TARGETS: Record<Exclude<RatioRow, keyof typeof LIMITS>, Target> = {
  small: { layout: '2×1', collective: 'allreduce', from: 4, to: 512, must: 1.25, goal: 1 },
  medium: { layout: '2×1', collective: 'allreduce', from: 4 * KiB, to: 64 * KiB, must: 1, goal: 0.7 },
  large: { layout: '2×1', collective: 'allreduce', from: MiB, to: 64 * MiB, must: 0.8, goal: 0.5 },
  '2x2': { layout: '2×2', collective: 'allreduce', from: MiB, to: 64 * MiB, must: 0.75, goal: 0.5 },
  '1x2': { layout: '1×2', collective: 'allreduce', from: 4 * KiB, to: 64 * MiB, must: 0.75, goal: 0.4 },
  allgather: { layout: '2×2', collective: 'allgather', from: 64 * KiB, to: 16 * MiB, must: 0.8, goal: 0.5 },
};

/** Bytes of input that one job passes through each size. */
const VOLUME = { allreduce: 64 * MiB, allgather: 16 * MiB };

export interface RatioOptions {
  rows: readonly RatioRow[];
  with: readonly RatioExtra[];
  rounds: number;
}

interface Measured {
  target: Target;
  bytes: number;
  times: Times;
}

async function measureTargets(lab: Laboratory, targets: readonly Target[], options: RatioOptions): Promise<Measured[]> {
  const invited: Contestant[] = ['sealring', 'openmpi', 'mpich', ...options.with];
  const measured: Measured[] = [];
  for (const [layout, group] of groupBy(targets, (target) => target.layout)) {
    const sizes = group.flatMap((target) => doubling(target.from, target.to).map((bytes) => ({ target, bytes })));
    const points = sizes.map(({ target: { collective }, bytes }) => pointAt(collective, bytes, VOLUME[collective]));
    const testbed = { hostOfRank: parseLayout(layout) };
    // The kernel now and then spreads a job's ranks unevenly over the cores, which few rounds would not outvote.
    const rounds = outnumbersCores(testbed) ? 2 * options.rounds - 1 : options.rounds;
    const times = await race(lab, layout, testbed, points, invited, rounds);
    measured.push(...sizes.map((size, index) => ({ ...size, times: times[index] })));
  }
  return measured;
}

function summarise(target: Target, sizes: readonly Times[]) {
  const ratio = (who: Contestant, reference: (times: Times) => number | undefined = fasterMpi): number =>
    geometricMean(sizes.map((times) => (times[who] ?? Number.NaN) / (reference(times) ?? Number.NaN)));
  const [launched, mpirun] = [ratio('sealring'), ratio('mpirun')];
  const worse = Number.isNaN(mpirun) ? launched : Math.max(launched, mpirun);
  return {
    ...target,
    launched,
    mpirun,
    openssl: ratio('openssl'),
    overGloo: ratio('sealring', (times) => times.gloo),
    overTcp: ratio('sealring', (times) => times.tcp),
    holds: worse <= target.must,
    reachesGoal: worse <= target.goal,
  };
}

const ratioText = (ratio: number): string => (Number.isNaN(ratio) ? NOT_RUN : ratio.toFixed(2));

function ratioTable(summaries: readonly ReturnType<typeof summarise>[]): Table {
  return tabulate('Encrypted time over the faster plaintext MPI', summaries, [
    ['Layout', (row) => row.layout],
    ['Call', (row) => `${row.collective}, ${sizeText(row.from)} to ${sizeText(row.to)}`],
    ['Ratio', (row) => ratioText(row.launched)],
    ['Plain mpirun', (row) => ratioText(row.mpirun)],
    ['Must', (row) => `${row.must.toFixed(2)} ${verdict(row.holds)}`],
    ['Goal', (row) => `${row.goal.toFixed(2)} ${row.reachesGoal ? 'met' : 'not met'}`],
    ['OpenSSL alone', (row) => ratioText(row.openssl)],
    ['Over Gloo', (row) => ratioText(row.overGloo)],
    ['Over bare TCP', (row) => ratioText(row.overTcp)],
  ]);
}

export async function studyRatios(lab: Laboratory, options: RatioOptions): Promise<ResultOf<'study'>> {
  const chosen = <T>(all: Record<string, T>): [string, T][] =>
    Object.entries(all).filter(([name]) => options.rows.includes(name as RatioRow));
  const measured = await measureTargets(
    lab,
    chosen(TARGETS).map(([, target]) => target),
    options,
  );
  const summaries = [...groupBy(measured, (size) => size.target)].map(([target, sizes]) =>
    summarise(
      target,
      sizes.map((size) => size.times),
    ),
  );
  const limits: Limit[] = [];
  for (const [name, check] of chosen(LIMITS)) {
    lab.progress(name);
    limits.push(...(await check(lab, options.rounds)));
  }

  const tables = [
    tabulate('Medians by size', measured, [
      ['Layout', ({ target }) => target.layout],
      ['Call', ({ target, bytes }) => `${target.collective}, ${sizeText(bytes)}`],
      ...timeColumns(measured),
      ['Ratio', ({ times }) => ratioText((times.sealring ?? Number.NaN) / fasterMpi(times))],
    ]),
    ratioTable(summaries),
    tabulate('Sealring against itself', limits, [
      ['What', (limit) => limit.what],
      ['Measured', (limit) => limit.measured],
      ['Must', (limit) => `${limit.limit} ${verdict(limit.holds)}`],
    ]),
  ];
  return {
    kind: 'study',
    title: 'Encrypted against plaintext',
    passed: [...summaries, ...limits].every((row) => row.holds),
    tables: tables.filter((table) => table.rows.length > 0),
    rows: [
      ...measured.map(({ target: { layout, collective }, bytes, times }) => ({ layout, collective, bytes, ...times })),
      ...limits.map(({ what, value }) => ({ what, value })),
    ],
  };
}
