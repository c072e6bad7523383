/** The headline: Sealring's encrypted time over that of the faster plaintext MPI. docs/benchmarks.md has the method. */

import { readFileSync } from 'node:fs';
import type { CongestionControl } from '../../launch/index.js';
import { sizeText } from '../results/format.js';
import type { Table } from '../results/schema.js';
import { type Column, tabulate } from '../results/tables.js';
import { geometricMean, groupBy } from '../statistics.js';
import { OPERATIONS } from '../sweep/operations.js';
import { hasNetwork, namedTestbed, testbedText } from '../testbed.js';
import { CONTESTANTS, type ContestantName } from './contestants.js';
import { OVERHEAD_ROWS, type RatioExtra, type RatioRow, type TestbedName } from './names.js';
import { measureOverheads, type Overhead, overheadSeconds, overheadTable } from './overheads.js';
import { doubling, KiB, MiB, type Point, pointAt } from './points.js';
import {
  type BASELINES,
  fasterMpi,
  measuredOnly,
  type Race,
  race,
  raceSeconds,
  ratioText,
  requireBaseline,
  type Times,
  timeColumns,
} from './race.js';
import type { Study } from './study.js';

interface Row {
  testbed: TestbedName;
  collective: Point['collective'];
  sizes: readonly number[];
}

const allreduce = (testbed: TestbedName, from: number, to: number): Row => ({
  testbed,
  collective: 'allreduce',
  sizes: doubling(from, to),
});

const large = (testbed: TestbedName, collective: Row['collective']): Row => ({
  testbed,
  collective,
  sizes: doubling(MiB, 64 * MiB),
});

const ROWS: Record<Exclude<RatioRow, (typeof OVERHEAD_ROWS)[number]>, Row> = {
  small: allreduce('2x1', 4, 512),
  medium: allreduce('2x1', 4 * KiB, 64 * KiB),
  large: allreduce('2x1', MiB, 64 * MiB),
  '2x2': allreduce('2x2', MiB, 64 * MiB),
  '2x2-10g': allreduce('2x2-10g', MiB, 64 * MiB),
  '1x2-small': allreduce('1x2', 4, 512),
  '1x2': allreduce('1x2', 4 * KiB, 64 * MiB),
  '2x1-allgather': large('2x1', 'allgather'),
  '2x1-broadcast': large('2x1', 'broadcast'),
  '2x1-alltoall': large('2x1', 'alltoall'),
  '2x2-allgather': large('2x2', 'allgather'),
  '2x2-reduce-scatter': large('2x2', 'reduce-scatter'),
  '2x2-alltoall': large('2x2', 'alltoall'),
  allgather: { testbed: '2x2', collective: 'allgather', sizes: doubling(64 * KiB, 16 * MiB) },
};

/** Bytes of input that one job passes through each size. */
const volumeOf = (collective: Row['collective']): number => (collective === 'allgather' ? 16 : 64) * MiB;
const UNDER_LAUNCHER = { direct: 'sealring', mpi: 'sealringMpi' } as const;

export interface RatioOptions {
  rows: readonly RatioRow[];
  /** In place of each row's own. */
  sizes?: readonly number[];
  /**
   * The first congestion control gives the headline. The second launcher and the further contestants run under that one
   * only.
   */
  congestion: readonly CongestionControl[];
  launchers: readonly (keyof typeof UNDER_LAUNCHER)[];
  baselines: readonly (typeof BASELINES)[number][];
  with: readonly RatioExtra[];
  sharedCores?: boolean;
  rounds: number;
}

interface Measured {
  row: Row;
  congestion: CongestionControl;
  bytes: number;
  times: Times;
}

/** Rounds a size up to one that the ranks can share equally, where the call needs that. */
function accepted({ collective, testbed }: Row, bytes: number): number {
  return 4 * (OPERATIONS[collective].inLength?.(bytes / 4, namedTestbed(testbed).hostOfRank.length) ?? bytes / 4);
}

/** The rows of one testbed share their jobs. One host uses no TCP, so it runs under the first congestion control only. */
function planRaces(options: RatioOptions): (Race & { congestion: CongestionControl; rowOfPoint: Row[] })[] {
  const chosen = Object.entries(ROWS)
    .filter(([name]) => options.rows.includes(name as RatioRow))
    .map(([, row]) => ({ ...row, sizes: options.sizes?.map((bytes) => accepted(row, bytes)) ?? row.sizes }));
  // With sizes of the user's own, two rows of one testbed would be the same.
  const rows = [...groupBy(chosen, (row) => JSON.stringify(row)).values()].map(([first]) => first);
  const [ours, ...underOthers] = options.launchers.map((launcher) => UNDER_LAUNCHER[launcher]);
  return [...new Set(options.congestion)].flatMap((congestion, index) =>
    [...groupBy(rows, (row) => row.testbed)]
      .filter(([name]) => index === 0 || hasNetwork(namedTestbed(name)))
      .map(([name, group]) => ({
        testbed: { ...namedTestbed(name), tcp: congestion, sharedCores: options.sharedCores },
        congestion,
        points: group.flatMap(({ collective, sizes }) =>
          sizes.map((size) => pointAt(collective, size, volumeOf(collective))),
        ),
        rowOfPoint: group.flatMap((row) => row.sizes.map(() => row)),
        invited: [ours, ...options.baselines, ...(index === 0 ? [...underOthers, ...options.with] : [])],
        rounds: options.rounds,
      })),
  );
}

const placeText = (row: Row): string => testbedText(namedTestbed(row.testbed));

function callText({ collective, sizes }: Row): string {
  return `${collective}, ${[...new Set([Math.min(...sizes), Math.max(...sizes)])].map(sizeText).join(' to ')}`;
}

function summaryTables(measured: readonly Measured[], options: RatioOptions): Table[] {
  const rows = [...new Set(measured.map(({ row }) => row))];
  const congestions = [...new Set(measured.map(({ congestion }) => congestion))];
  const column = (heading: string, congestion: CongestionControl, who: string, reference = fasterMpi): Column<Row> => [
    heading,
    (row) => {
      const sizes = measured.filter((each) => each.row === row && each.congestion === congestion);
      return ratioText(geometricMean(sizes.map(({ times }) => Number(times[who]) / Number(reference(times)))));
    },
  ];
  const table = (title: string, shown: readonly Row[], columns: Column<Row>[]): Table[] =>
    columns.length
      ? [tabulate(title, shown, [['Hosts × ranks, link', placeText], ['Calls', callText], ...columns])]
      : [];
  const ran = (who: ContestantName): boolean => measured.some(({ times }) => who in times);

  const launchers = options.launchers.filter((launcher) => ran(UNDER_LAUNCHER[launcher]));
  const headline = congestions.flatMap((congestion, index) =>
    (index === 0 ? launchers : launchers.slice(0, 1)).map((launcher) =>
      column(`${congestion.toUpperCase()}, ${launcher}`, congestion, UNDER_LAUNCHER[launcher]),
    ),
  );
  const ours = UNDER_LAUNCHER[launchers[0]];
  const others = options.with
    .filter(ran)
    .map((who) => column(CONTESTANTS[who].label, congestions[0], ours, (times) => times[who]));
  const withOthers = rows.filter((row) =>
    measured.some((each) => each.row === row && options.with.some((who) => who in each.times)),
  );
  return [
    ...table('Encrypted time over the faster plaintext MPI, by congestion control and launcher', rows, headline),
    ...table("Sealring's time over that of others", withOthers, others),
  ];
}

function sizeTable(measured: readonly Measured[]): Table {
  return tabulate('Medians by size', measured, [
    ['Hosts × ranks, link', ({ row }) => placeText(row)],
    ['TCP', ({ congestion }) => congestion],
    ['Call', ({ row, bytes }) => `${row.collective}, ${sizeText(bytes)}`],
    ...timeColumns(measured),
    ['Ratio', ({ times }) => ratioText(Number(times.sealring ?? times.sealringMpi) / Number(fasterMpi(times)))],
  ]);
}

function kernelOffers(congestion: CongestionControl): boolean {
  return readFileSync('/proc/sys/net/ipv4/tcp_available_congestion_control', 'utf8').split(/\s/).includes(congestion);
}

/** Sets Sealring under both launchers beside plaintext Open MPI and MPICH, and beside further peers. */
export function ratiosStudy(options: RatioOptions): Study<Measured | Overhead> {
  const races = planRaces(options);
  const overheadRows = OVERHEAD_ROWS.filter((name) => options.rows.includes(name));
  const [headline] = options.congestion;
  return {
    seconds: raceSeconds(races) + overheadSeconds(overheadRows, options.rounds),
    async *measure(runner) {
      if (races.length > 0) requireBaseline(options.baselines);
      for (const course of races) {
        const { congestion, points, rowOfPoint } = course;
        if (congestion !== headline && !kernelOffers(congestion)) {
          runner.note(`${congestion} is left out: this kernel has not loaded it.`);
          continue;
        }
        const times = await race(runner, course);
        yield points.map(({ bytes }, at) => ({ row: rowOfPoint[at], congestion, bytes, times: times[at] }));
      }
      yield* measureOverheads(runner, overheadRows, headline, options.rounds);
    },
    summarise(rows) {
      const measured = rows.filter((row) => 'times' in row);
      const overheads = rows.filter((row) => 'what' in row);
      const tables = [sizeTable(measured), ...summaryTables(measured, options), overheadTable(overheads)];
      return {
        title: 'Encrypted against plaintext',
        tables: tables.filter((table) => table.rows.length > 0),
        rows: [
          ...measured.map(({ row, congestion, bytes, times }) => {
            const [layout, link] = placeText(row).split(', ');
            return measuredOnly({ layout, link, congestion, collective: row.collective, bytes, ...times });
          }),
          ...overheads.map(({ what, value }) => ({ what, value })),
        ],
      };
    },
  };
}
