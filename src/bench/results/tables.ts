/** Results as tables of text, which the terminal, Markdown and the report all show. */

import { groupBy } from '../statistics.js';
import { counted, figure, layoutText, signedPercent, sizeText } from './format.js';
import type { Environment, Result, ResultOf, SweepRow, Table } from './schema.js';

export type Column<Row> = readonly [heading: string, cell: (row: Row) => string];

export function tabulate<Row>(title: string, rows: readonly Row[], columns: readonly Column<Row>[]): Table {
  return {
    title,
    columns: columns.map(([heading]) => heading),
    rows: rows.map((row) => columns.map(([, cell]) => cell(row))),
  };
}

export function layoutOf(environment?: Environment): string {
  return layoutText(environment?.hosts.map((host) => host.ranks) ?? []);
}

export function titleOf(result: Result): string {
  if (result.kind === 'study') return result.title;
  const names = { cipher: 'AES-GCM on one core', matvec: 'matvec', miniamr: 'miniAMR', train: 'Training' };
  const name = result.kind === 'sweep' ? result.collective : names[result.kind];
  const layout = result.kind === 'cipher' ? '' : layoutOf(result.environment);
  return layout ? `${name} on ${layout}` : name;
}

function environmentLines(environment: Environment): string[] {
  const { hosts, rails, cpu, cores, memoryBytes, vectorInstructions, kernel, node, mpi, ucx } = environment;
  const hostList = hosts.map(({ name, ranks }) => `${name} (${counted(ranks, 'rank')})`).join(', ');
  const libraries = [`Node ${node}`, mpi, `UCX ${ucx}`].filter((name) => !name.endsWith('none'));
  return [
    `${environment.command} (${environment.date})`,
    `${cpu}, ${counted(cores, 'core')}, ${sizeText(memoryBytes)}, ${vectorInstructions}, Linux ${kernel}`,
    `Sealring ${environment.sealring}, ${libraries.join(', ')}, ciphers from ${environment.cipherLibrary}`,
    ...(hosts.length ? [`Hosts: ${hostList}. Rails: ${rails.join(', ') || 'none'}`] : []),
    ...(environment.congestionControl ? [`Congestion control: ${environment.congestionControl}`] : []),
  ];
}

/** How a result was measured: the machine, and a study's terms and notes. */
export function factsOf(result: Result): string[] {
  const { terms = {}, notes = [] } = result.kind === 'study' ? result : {};
  return [
    ...(result.environment ? environmentLines(result.environment) : []),
    ...Object.entries(terms).map(([subject, value]) => `${subject}: ${value}`),
    ...notes,
  ];
}

const overheadText = ({ overheadPercent }: SweepRow): string =>
  overheadPercent === undefined ? '' : signedPercent(overheadPercent);

/** The papers' table: plaintext, the best encrypted algorithm, and what it costs. */
function overheadTables(rows: readonly SweepRow[]): Table[] {
  const sizes = [...groupBy(rows, (row) => row.bytes).values()].flatMap((group) => {
    const plain = group.find((row) => row.baseline);
    const [best] = group
      .filter((row) => row.cipher !== 'none' && !row.compression)
      .sort((a, b) => a.medianUs - b.medianUs);
    return plain && best ? [{ plain, best }] : [];
  });
  if (sizes.length === 0) return [];
  return [
    tabulate('What encryption costs', sizes, [
      ['Size', ({ plain }) => sizeText(plain.bytes)],
      ['Plaintext MPI (µs)', ({ plain }) => figure(plain.medianUs)],
      ['Best encrypted (µs)', ({ best }) => figure(best.medianUs)],
      ['Overhead', ({ best }) => overheadText(best)],
      ['Best method', ({ best }) => best.algorithm || best.cipher],
    ]),
  ];
}

function sweepTables({ rows }: ResultOf<'sweep'>): Table[] {
  const overhead: Column<SweepRow>[] = rows.some((row) => row.baseline) ? [['Overhead', overheadText]] : [];
  const times = tabulate('Times', rows, [
    ['Size', (row) => sizeText(row.bytes)],
    ['Series', (row) => row.series],
    ['Algorithm', (row) => row.algorithm],
    ['Median (µs)', (row) => figure(row.medianUs)],
    ['10 % (µs)', (row) => figure(row.p10Us)],
    ['90 % (µs)', (row) => figure(row.p90Us)],
    ['algbw (GB/s)', (row) => figure(row.algorithmGBps)],
    ['busbw (GB/s)', (row) => figure(row.busGBps)],
    ['Wrong', (row) => String(row.wrong)],
    ...overhead,
  ]);
  return [times, ...overheadTables(rows)];
}

function phaseColumns<Row extends { phases: Record<string, number> }>(rows: readonly Row[]): Column<Row>[] {
  return Object.keys(rows[0].phases).map((phase) => [`${phase} (s)`, (row) => figure(row.phases[phase] ?? 0)]);
}

function miniAmrTables({ rows, refinements }: ResultOf<'miniamr'>): Table[] {
  return [
    tabulate('Time by phase', rows, [
      ['Series', (row) => row.series],
      ['Total (s)', (row) => figure(row.seconds)],
      ...phaseColumns(rows),
      ['Checksum drift', (row) => row.checksumDrift.toExponential(1)],
    ]),
    tabulate('Mesh', refinements, [
      ['Time step', (row) => String(row.timestep)],
      ['Blocks', (row) => figure(row.blocks)],
      ['Split', (row) => String(row.split ?? '')],
      ['Merged', (row) => String(row.merged ?? '')],
      ['Moved', (row) => String(row.moved ?? '')],
    ]),
    tabulate('Collectives of rank 0', rows[0].collectives, [
      ['Purpose', (row) => row.purpose],
      ['Collective', (row) => row.collective],
      ['Calls', (row) => figure(row.calls)],
      ['Smallest', (row) => sizeText(row.minBytes)],
      ['Largest', (row) => sizeText(row.maxBytes)],
      ['In all', (row) => sizeText(row.totalBytes)],
    ]),
  ];
}

export function tablesOf(result: Result): Table[] {
  switch (result.kind) {
    case 'sweep':
      return sweepTables(result);
    case 'miniamr':
      return miniAmrTables(result);
    case 'study':
      return result.tables;
    case 'cipher':
      return [
        tabulate('The cipher on one core', result.rows, [
          ['Size', (row) => sizeText(row.bytes)],
          ['Cipher', (row) => row.cipher],
          ['Library', (row) => row.library],
          ['Seal (GB/s)', (row) => figure(row.sealGBps)],
          ['Open (GB/s)', (row) => figure(row.openGBps)],
        ]),
      ];
    case 'matvec':
      return [
        tabulate('Speed', result.rows, [
          ['Series', (row) => row.series],
          ['Scaling', (row) => row.scaling],
          ['Matrix', (row) => `${figure(row.rows)} × ${figure(row.cols)}`],
          ['Median (µs)', (row) => figure(row.medianUs)],
          ['GFLOP/s', (row) => figure(row.gflops)],
          ...phaseColumns(result.rows),
          ['Wrong', (row) => String(row.wrong)],
        ]),
      ];
    case 'train':
      return [
        tabulate(
          'Speed',
          [result],
          [
            ['Model', (row) => row.model ?? ''],
            ['Cipher', (row) => row.cipher ?? ''],
            ['Images/s', (row) => figure(row.imagesPerSecond)],
            [
              'Exposed communication',
              ({ exposedCommunicationFraction: share }) => (share === undefined ? '' : `${figure(100 * share)} %`),
            ],
          ],
        ),
      ];
  }
}
