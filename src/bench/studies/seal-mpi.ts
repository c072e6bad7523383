/** One MPI binary, with and without the preload library. Both run under plain mpirun with the same settings. */

import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { SealringError } from '../../backend/index.js';
import { type CongestionControl, findProgram, parseLayout } from '../../launch/index.js';
import { buildPart } from '../../setup/addon-build.js';
import {
  bestCores,
  bestFlags,
  type InstalledMpi,
  installedMpi,
  plainMpirun,
  timingProgram,
} from '../baseline/plain-mpirun.js';
import { figure, sizeText } from '../results/format.js';
import { tabulate } from '../results/tables.js';
import { geometricMean, groupBy, median, rotated, sum } from '../statistics.js';
import { outnumbersCores, type Testbed, testbedText } from '../testbed.js';
import type { JobRunner } from './job-runner.js';
import type { SEAL_MPI_ROWS } from './names.js';
import { doubling, encodePoint, KiB, MiB, type Point, parseTimings, pointAt } from './points.js';
import { callSeconds, ratioText } from './race.js';
import type { Findings, Study } from './study.js';

type RowName = (typeof SEAL_MPI_ROWS)[number];

const ROWS: Record<RowName, { layout: string; collective: Point['collective']; sizes: number[] }> = {
  medium: { layout: '2x1', collective: 'allreduce', sizes: doubling(4 * KiB, 64 * KiB) },
  '2x2': { layout: '2x2', collective: 'allreduce', sizes: doubling(MiB, 64 * MiB) },
  '1x2-small': { layout: '1x2', collective: 'allreduce', sizes: doubling(4, 512) },
  pingpong: { layout: '2x1', collective: 'pingpong', sizes: doubling(8, 4 * KiB) },
};

const WAYS = ['plain', 'sealed'] as const;
/** Nothing tells how long the user's program takes. */
const GUESSED_SECONDS = 5;
const PROGRAM_LIMIT_SECONDS = 86_400;

export interface SealMpiOptions {
  /** The user's program with its arguments. If it is empty, our own program measures `rows`. */
  command: readonly string[];
  layout: string;
  /** Finds the time that the program prints, in its first group. */
  timePattern?: RegExp;
  rows: readonly RowName[];
  sizes?: readonly number[];
  rate?: string;
  latency?: string;
  congestion: CongestionControl;
  rounds: number;
}

/** One command line, and the times that a run of it gives. */
interface Trial {
  testbed: Testbed;
  seconds: number;
  unit: string;
  /** Names each time, and the row of the summary that it counts towards. */
  labels: { what: string; row: string }[];
  command(mpi: InstalledMpi, runner: JobRunner): readonly string[];
  timesOf(output: string, jobSeconds: number): number[];
}

type Measured = Record<'place' | 'what' | 'row' | 'unit', string> & Record<(typeof WAYS)[number], number>;

function testbedOf(layout: string, { rate, latency, congestion }: SealMpiOptions): Testbed {
  return { hostOfRank: parseLayout(layout), rate, latency, tcp: congestion };
}

function ownTrial(name: RowName, options: SealMpiOptions): Trial {
  const { layout, collective } = ROWS[name];
  const sizes = options.sizes ?? ROWS[name].sizes;
  const testbed = testbedOf(layout, options);
  const points = sizes.map((bytes) => pointAt(collective, bytes, 64 * MiB));
  const range = [...new Set([Math.min(...sizes), Math.max(...sizes)])].map(sizeText).join(' to ');
  return {
    testbed,
    seconds: 1 + sum(points.map((point) => (point.calls + point.warmUp) * callSeconds(testbed, point))),
    unit: 'µs',
    labels: sizes.map((bytes) => ({ what: `${collective}, ${sizeText(bytes)}`, row: `${collective}, ${range}` })),
    command: (mpi, runner) => [timingProgram(mpi, runner.folder), 'mpi', ...points.map(encodePoint)],
    timesOf: (output) => parseTimings(output, points, 'the timing program').microseconds,
  };
}

function usersTrial(options: SealMpiOptions): Trial {
  const { command, timePattern } = options;
  const program = findProgram(command[0]);
  if (!program) throw new SealringError('ERR_INPUT', `${command[0]} is not a program that can be run`);
  const printedTime = (output: string, pattern: RegExp): number => {
    const time = Number(pattern.exec(output)?.[1]);
    if (time > 0) return time;
    throw new SealringError('ERR_INPUT', `${command[0]} printed no time that the first group of ${pattern} matches`);
  };
  const names = ['the whole job, in seconds', ...(timePattern ? ['as the program prints it'] : [])];
  return {
    testbed: testbedOf(options.layout, options),
    seconds: GUESSED_SECONDS,
    unit: '',
    labels: names.map((what) => ({ what, row: what })),
    command: () => [program, ...command.slice(1)],
    timesOf: (output, jobSeconds) => [jobSeconds, ...(timePattern ? [printedTime(output, timePattern)] : [])],
  };
}

async function measure(runner: JobRunner, mpi: InstalledMpi, trial: Trial, rounds: number): Promise<Measured[]> {
  const { testbed, labels, unit } = trial;
  const keyFile = join(runner.folder, 'key');
  writeFileSync(keyFile, randomBytes(32).toString('hex'), { mode: 0o600 });
  const starts = { plain: ['env'], sealed: ['env', `LD_PRELOAD=${await buildPart('preload', runner.progress)}`] };
  const flags = bestFlags(mpi, testbed);
  const env = { ...runner.env, SEALRING_KEY_FILE: keyFile };
  const job = { mpi, testbed, flags, cores: bestCores(testbed), env };
  const binding = outnumbersCores(testbed) ? '' : ', a core each';
  runner.record('MPI, sealed and plain', `${mpi.flavour} ${mpi.version} ${flags.join(' ')}${binding}`);

  const place = testbedText(testbed);
  const samples: Record<(typeof WAYS)[number], number[][]> = { plain: [], sealed: [] };
  for (let round = 0; round < rounds; round++) {
    for (const way of rotated(WAYS, round)) {
      const command = [...starts[way], ...trial.command(mpi, runner)];
      const times = await runner.onCluster(testbed, async (cluster, signal) => {
        const start = performance.now();
        const output = await plainMpirun(cluster, { ...job, command, signal });
        return trial.timesOf(output, (performance.now() - start) / 1000);
      });
      samples[way].push(times);
      runner.progress(`${place}, round ${round + 1} of ${rounds}, ${way}: ${times.map(figure).join('  ')}`);
    }
  }
  return labels.map((label, at) => {
    const [plain, sealed] = WAYS.map((way) => median(samples[way].map((times) => times[at])));
    return { place, ...label, unit, plain, sealed };
  });
}

function summarise(measured: readonly Measured[]): Findings {
  const unit = measured[0]?.unit ? ` (${measured[0].unit})` : '';
  const medians = tabulate('Medians', measured, [
    ['Hosts × ranks, link', ({ place }) => place],
    ['Time of', ({ what }) => what],
    [`Plain${unit}`, ({ plain }) => figure(plain)],
    [`Sealed${unit}`, ({ sealed }) => figure(sealed)],
    ['Ratio', ({ plain, sealed }) => ratioText(sealed / plain)],
  ]);
  const rows = [...groupBy(measured, ({ place, row }) => place + row).values()];
  const means = tabulate('Sealed time over plaintext, as a geometric mean of the sizes', rows, [
    ['Hosts × ranks, link', ([{ place }]) => place],
    ['Calls', ([{ row }]) => row],
    ['Ratio', (sizes) => ratioText(geometricMean(sizes.map(({ plain, sealed }) => sealed / plain)))],
  ]);
  return {
    title: 'One MPI binary, sealed and plain',
    tables: rows.length < measured.length ? [medians, means] : [medians],
    rows: measured.map(({ place, what, plain, sealed }) => ({ place, what, plain, sealed })),
  };
}

/** Times the user's MPI program, or else our own. */
export function sealMpiStudy(options: SealMpiOptions): Study<Measured> {
  const isUsers = options.command.length > 0;
  if (!isUsers && options.timePattern) throw new TypeError('--time-pattern needs a program to measure');
  const trials = isUsers ? [usersTrial(options)] : options.rows.map((name) => ownTrial(name, options));
  return {
    seconds: WAYS.length * options.rounds * sum(trials.map(({ seconds }) => seconds)),
    async *measure(runner) {
      const mpi = installedMpi();
      if (!mpi) throw new SealringError('ERR_CONFIG', 'MPI is not installed with its mpicc');
      if (isUsers) runner.jobLimitSeconds = PROGRAM_LIMIT_SECONDS;
      for (const trial of trials) yield await measure(runner, mpi, trial, options.rounds);
    },
    summarise,
  };
}
