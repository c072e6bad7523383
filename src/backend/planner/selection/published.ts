/** The papers' measurements, and the simulator's answer to the same questions. */

import { findAlgorithm } from '../algorithms/index.js';
import { type Mapping, regularTopology } from '../plan/layouts.js';
import { MACHINES } from '../plan/parameters.js';
import { Selector } from './index.js';

const [K, M] = [1024, 1024 ** 2];

export interface PublishedTable {
  readonly title: string;
  readonly collective: 'allreduce' | 'allgather';
  readonly machine: keyof typeof MACHINES;
  readonly layout: readonly [hosts: number, ranksPerHost: number, mapping: Mapping];
  /** Bytes, µs of plaintext MVAPICH, and the overhead in % and name of the best encrypted algorithm. */
  readonly rows: readonly (readonly [number, number, number, string])[];
}

// biome-ignore format: a row of the paper should stay recognisable
export const PUBLISHED: readonly PublishedTable[] = [
  {
    title: 'All-reduce Table III', collective: 'allreduce', machine: 'noleland', layout: [8, 16, 'block'],
    rows: [
      [4, 7.63, 51, 'sl-a'], [64, 7.72, 57.8, 'sl-a'], [512, 11.46, 62.2, 'sl-a'], [K, 13.86, 41.4, 'ml-rd'],
      [8 * K, 25.31, 12.3, 'ml-rd'], [32 * K, 44.42, 1.7, 'ml-rd'], [64 * K, 67.27, 7.2, 'ml-rs'],
      [256 * K, 254.21, 8, 'ml-ring'], [M, 1318.48, -27.6, 'ml-rs'], [4 * M, 5555.11, -17, 'ml-ring'],
    ],
  },
  {
    title: 'All-reduce Table V', collective: 'allreduce', machine: 'bridges2', layout: [16, 64, 'block'],
    rows: [
      [4, 25.57, 71.2, 'sl-a'], [16, 19.82, 85.07, 'sl-a'], [128, 21.78, 101.93, 'sl-a'], [2 * K, 39.25, 85.45, 'sl-rd'],
      [4 * K, 68.07, 75.55, 'sl-rd'], [8 * K, 92.57, 45.9, 'ml-rd'], [64 * K, 402.28, 0, 'ml-rd'],
      [128 * K, 742.12, -0.9, 'ml-rd'], [256 * K, 1428.1, -25.9, 'ml-rs'], [2 * M, 12687.91, -31.3, 'ml-rs'],
      [4 * M, 27541.1, -53.3, 'ml-rs'],
    ],
  },
  {
    title: 'All-gather Table III', collective: 'allgather', machine: 'noleland', layout: [8, 16, 'block'],
    rows: [
      [1, 10.64, 31.49, 'o-rd2'], [2, 9.26, 51.49, 'hs1'], [4, 9.35, 51.5, 'hs1'], [8, 9.52, 55.96, 'o-rd'],
      [16, 9.91, 53.06, 'o-rd'], [32, 10.87, 50.86, 'o-rd'], [64, 12.77, 39.14, 'o-rd'], [K, 56.58, 9.91, 'o-rd'],
      [2 * K, 108.43, -0.05, 'c-rd'], [4 * K, 227, -16.02, 'c-rd'], [8 * K, 407.83, 6.25, 'c-ring'],
      [16 * K, 1602.35, -45.89, 'hs2'], [32 * K, 2522.14, -33.54, 'hs2'], [256 * K, 15902.4, -12.42, 'hs2'],
      [2 * M, 136604.31, -13.97, 'hs2'],
    ],
  },
  {
    title: 'All-gather Table IV', collective: 'allgather', machine: 'noleland', layout: [8, 16, 'cyclic'],
    rows: [
      [1, 10.27, 47.7, 'o-rd'], [32, 10.18, 51.21, 'o-rd'], [K, 50.1, 11.54, 'o-rd'], [2 * K, 93.99, 7.33, 'o-rd'],
      [4 * K, 862.26, -76.5, 'o-rd2'], [8 * K, 1633.01, -75.16, 'hs2'], [32 * K, 5541.96, -63.54, 'hs2'],
      [64 * K, 10889.97, -66.45, 'c-ring'], [256 * K, 43355.27, -61.86, 'c-ring'], [2 * M, 346830.02, -60.92, 'c-ring'],
    ],
  },
  {
    title: 'All-gather Table V', collective: 'allgather', machine: 'noleland', layout: [7, 13, 'block'],
    rows: [
      [1, 15.85, -0.49, 'hs1'], [32, 18.97, -6.05, 'hs1'], [256, 47.46, -33.78, 'hs1'], [512, 76.64, -40.4, 'c-rd'],
      [K, 138.91, -54.35, 'c-rd'], [4 * K, 154.49, 5.42, 'c-rd'], [8 * K, 261.2, 15.43, 'c-ring'],
      [32 * K, 1586.33, -32.57, 'c-ring'], [64 * K, 3056.25, -30.56, 'hs2'], [256 * K, 11068.3, -19.26, 'hs2'],
      [2 * M, 92496.05, -19.44, 'hs2'],
    ],
  },
  {
    title: 'All-gather Table VI', collective: 'allgather', machine: 'bridges2', layout: [16, 64, 'block'],
    rows: [
      [1, 118.57, -32.47, 'hs1'], [64, 167.21, 16.43, 'hs1'], [128, 250.93, 2.22, 'hs1'], [512, 750.43, 16.2, 'o-rd'],
      [K, 1438.99, -3.15, 'hs1'], [2 * K, 6882.52, -71.25, 'hs2'], [16 * K, 62871.6, -78.1, 'hs2'],
      [64 * K, 250752.32, -80.14, 'hs2'], [256 * K, 1007353.08, -79.41, 'hs2'], [512 * K, 2007558.81, -79.57, 'hs2'],
    ],
  },
];

const CONTENDERS = {
  allreduce: ['rd', 'rs', 'ring', 'sl-rd', 'sl-a', 'sl-rs', 'ml-rd', 'ml-rs', 'ml-ring'],
  allgather: ['naive', 'o-ring', 'o-rd', 'o-rd2', 'c-ring', 'c-rd', 'hs1', 'hs2'],
};

/**
 * What MVAPICH runs. The all-reduce paper gives its thresholds. The all-gather paper says only "small" and "large",
 * and its latencies jump at 4 KiB (Table IV) and 2 KiB (Table VI).
 */
function mvapichAlgorithm({ collective, machine }: PublishedTable, bytes: number): string {
  if (collective === 'allgather') return bytes < (machine === 'bridges2' ? 2 * K : 4 * K) ? 'o-rd2' : 'o-ring';
  if (bytes <= 2 * K) return 'sl-rd';
  return bytes <= M ? 'rs' : 'ring';
}

export interface Outcome {
  readonly plaintextMicroseconds: number;
  readonly winner: string;
  readonly overheadPercent: number;
}

export interface Comparison {
  readonly bytes: number;
  readonly measured: Outcome;
  readonly simulated: Outcome;
  /** The simulated time of the paper's winner, over that of the simulated winner. */
  readonly paperWinnerRatio: number;
}

/** Simulates each row of a paper's table on that paper's cluster. */
export function compareWithPaper(table: PublishedTable): Comparison[] {
  const topology = regularTopology(...table.layout);
  const { rails, parameters } = MACHINES[table.machine];
  const timer = (selector: Selector) => (name: string, bytes: number) =>
    selector.predict(findAlgorithm(table.collective, name), bytes);
  const freeCipher = { latency: 0, bandwidth: Number.POSITIVE_INFINITY };
  const sealed = timer(new Selector(topology, { rails, encrypted: true, parameters }));
  const plain = timer(
    new Selector(topology, { rails, encrypted: true, parameters: { ...parameters, cipher: freeCipher } }),
  );

  return table.rows.map(([bytes, plaintextMicroseconds, overheadPercent, winner]) => {
    const [best] = CONTENDERS[table.collective].toSorted((a, b) => sealed(a, bytes) - sealed(b, bytes));
    const baseline = plain(mvapichAlgorithm(table, bytes), bytes);
    return {
      bytes,
      measured: { plaintextMicroseconds, winner, overheadPercent },
      simulated: {
        plaintextMicroseconds: baseline,
        winner: best,
        overheadPercent: (sealed(best, bytes) / baseline - 1) * 100,
      },
      paperWinnerRatio: sealed(winner, bytes) / sealed(best, bytes),
    };
  });
}
