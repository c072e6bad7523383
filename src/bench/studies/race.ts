import { SealringError } from '../../backend/index.js';
import { figure } from '../results/format.js';
import type { Column } from '../results/tables.js';
import { median, rotated } from '../statistics.js';
import { CONTESTANTS, type Contestant, type Laboratory } from './laboratory.js';
import type { Testbed } from './plain-mpirun.js';
import type { Point } from './points.js';

/** Microseconds of those who ran. */
export type Times = Partial<Record<Contestant, number>>;

/** No verdict rests on these, so they run in fewer rounds. */
const ROUNDS_APART: Partial<Record<Contestant, number>> = { openssl: 2, tcp: 2, gloo: Number.POSITIVE_INFINITY };

/** Runs one job per contestant in each round, in rotating order. Gives each point's median over the rounds. */
export async function race(
  lab: Laboratory,
  name: string,
  testbed: Testbed,
  points: readonly Point[],
  invited: readonly Contestant[],
  rounds: number,
): Promise<Times[]> {
  const samples = new Map(invited.filter((who) => lab.canRun(who, testbed)).map((who) => [who, [] as number[][]]));
  for (let round = 0; round < rounds; round++) {
    for (const [who, runs] of rotated([...samples], round)) {
      if (round % (ROUNDS_APART[who] ?? 1) !== 0) continue;
      lab.progress(`${name}, round ${round + 1} of ${rounds}: ${CONTESTANTS[who]}`);
      runs.push((await lab.time(who, testbed, points)).microseconds);
    }
  }
  return points.map((_, index) =>
    Object.fromEntries([...samples].map(([who, runs]) => [who, median(runs.map((run) => run[index]))])),
  );
}

export function fasterMpi({ openmpi = Number.POSITIVE_INFINITY, mpich = Number.POSITIVE_INFINITY }: Times): number {
  const time = Math.min(openmpi, mpich);
  if (Number.isFinite(time)) return time;
  throw new SealringError('ERR_CONFIG', 'no plaintext peer can run here: install Open MPI with its mpicc');
}

export const NOT_RUN = '–';

/** A column for each contestant that ran. */
export function timeColumns<Row extends { times: Times }>(rows: readonly Row[]): Column<Row>[] {
  return (Object.keys(CONTESTANTS) as Contestant[])
    .filter((who) => rows.some((row) => who in row.times))
    .map((who) => [`${CONTESTANTS[who]} (µs)`, ({ times }) => (times[who] ? figure(times[who]) : NOT_RUN)]);
}

export const verdict = (holds: boolean): string => (holds ? 'pass' : 'FAIL');
