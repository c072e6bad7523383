/** What narrow number formats save on a slow link, beside plaintext MPI, which sends every float whole. */

import { type CongestionControl, parseLayout } from '../../launch/index.js';
import { figure, sizeText } from '../results/format.js';
import { tabulate } from '../results/tables.js';
import type { NarrowFormat } from '../sweep/pattern.js';
import { testbedText } from '../testbed.js';
import { pointAt } from './points.js';
import { BASELINES, fasterMpi, measuredOnly, type Race, race, raceSeconds, ratioText, type Times } from './race.js';
import type { Study } from './study.js';

export interface CompressionOptions {
  formats: readonly NarrowFormat[];
  size: number;
  rate: string;
  latency?: string;
  congestion: CongestionControl;
  rounds: number;
}

/** Times one allreduce between two hosts, losslessly and in each format. */
export function compressionStudy({
  formats,
  size,
  rate,
  latency,
  congestion,
  rounds,
}: CompressionOptions): Study<Times> {
  const variants = ['auto', ...new Set(formats)];
  const course: Race = {
    testbed: { hostOfRank: parseLayout('2x1'), rate, latency, tcp: congestion },
    points: [pointAt('allreduce', size, 0)],
    invited: ['sealring', ...BASELINES],
    variants,
    rounds,
  };
  return {
    seconds: raceSeconds([course]),
    async *measure(runner) {
      yield await race(runner, course);
    },
    summarise([times]) {
      const rows = variants.map((variant) => ({
        compression: variant === 'auto' ? 'none' : variant,
        sealring: Number(times[variant]),
        ratio: Number(times[variant]) / Number(fasterMpi(times)),
      }));
      const table = tabulate(`Allreduce of ${sizeText(size)} on ${testbedText(course.testbed)}`, rows, [
        ['Compression', (row) => row.compression],
        ['Time (ms)', (row) => figure(row.sealring / 1000)],
        ['Over the faster plaintext MPI', (row) => ratioText(row.ratio)],
      ]);
      const { openmpi, mpich } = times;
      return {
        title: 'Narrow number formats',
        tables: [table],
        rows: rows.map((row) => measuredOnly({ bytes: size, ...row, openmpi, mpich })),
      };
    },
  };
}
