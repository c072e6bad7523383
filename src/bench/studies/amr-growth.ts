/** Whether miniAMR's time and memory grow in proportion to its blocks. */

import { parseLayout } from '../../launch/index.js';
import { parseResult } from '../results/files.js';
import { figure, sizeText } from '../results/format.js';
import type { ResultOf } from '../results/schema.js';
import { tabulate } from '../results/tables.js';
import { TWO_SPHERES } from '../suite.js';
import type { JobRunner } from './job-runner.js';
import type { Findings, Study } from './study.js';

/** Surfaces drive the refinement, so 4 × 3 × 3 initial blocks give more than ten times the blocks of one. */
const MESHES = [[], ['--init_x', '4', '--init_y', '3', '--init_z', '3']];

export interface AmrGrowthOptions {
  /** The start of a `sealring` command line. */
  sealring: readonly string[];
  layout: string;
  cells: number;
  variables: number;
}

async function measure(runner: JobRunner, { sealring, layout, cells, variables }: AmrGrowthOptions, mesh: string[]) {
  const block = [...['--nx', '--ny', '--nz'].flatMap((flag) => [flag, `${cells}`]), '--num_vars', `${variables}`];
  const command = [...sealring, 'bench', 'miniamr', ...TWO_SPHERES, ...block, ...mesh, '--json'];
  const output = await runner.launch({ hostOfRank: parseLayout(layout) }, command);
  const { refinements, rows } = parseResult(output, "miniAMR's output") as ResultOf<'miniamr'>;
  const [{ seconds, blockStages, memoryBytes, checksumDrift }] = rows;
  const blocks = Math.max(...refinements.map((refinement) => refinement.blocks));
  const usPerBlockStage = (1e6 * seconds) / blockStages;
  return { blocks, seconds, usPerBlockStage, memoryBytes, bytesPerBlock: memoryBytes / blocks, checksumDrift };
}

type Row = Awaited<ReturnType<typeof measure>>;

function summarise(rows: readonly Row[], options: AmrGrowthOptions): Findings {
  const [small, large = small] = rows;
  const growth = [
    { what: 'Time per block and stage', factor: large.usPerBlockStage / small.usPerBlockStage },
    { what: 'Memory per block', factor: large.bytesPerBlock / small.bytesPerBlock },
  ];
  const tables = [
    tabulate(`Two spheres on ${options.layout.replace('x', '×')}`, rows, [
      ['Most blocks', (row) => figure(row.blocks)],
      ['Time (s)', (row) => figure(row.seconds)],
      ['Per block and stage (µs)', (row) => figure(row.usPerBlockStage)],
      ['Memory of a rank', (row) => sizeText(row.memoryBytes)],
      ['Per block', (row) => sizeText(row.bytesPerBlock)],
      ['Checksum drift', (row) => row.checksumDrift.toExponential(1)],
    ]),
    tabulate(`At ${figure(large.blocks / small.blocks)} times the blocks`, growth, [
      ['What', (row) => row.what],
      ['Factor', (row) => row.factor.toFixed(2)],
    ]),
  ];
  return { title: 'Growth of miniAMR', tables, rows: [...rows] };
}

/** Runs miniAMR on a small mesh and on one of more than ten times the blocks. */
export function amrGrowthStudy(options: AmrGrowthOptions): Study<Row> {
  return {
    seconds: 3 + 0.008 * options.variables * options.cells ** 3,
    async *measure(runner) {
      for (const [index, mesh] of MESHES.entries()) {
        runner.progress(`mesh ${index + 1} of ${MESHES.length}`);
        yield [await measure(runner, options, mesh)];
      }
    },
    summarise: (rows) => summarise(rows, options),
  };
}
