/** The report's charts for each kind of result. */

import type { ScaleOptions } from '@observablehq/plot';
import { figure, sizeText } from '../results/format.js';
import type { Result, ResultOf, SweepRow } from '../results/schema.js';
import { layoutOf } from '../results/tables.js';
import { groupBy } from '../statistics.js';
import { type Chart, chart, lines, seriesOf, sizeAxis } from './chart.js';
import { barX, ruleY } from './libraries.js';
import { studyCharts } from './study-charts.js';

function railCharts(rows: readonly SweepRow[]): Chart[] {
  const largest = Math.max(...rows.map((row) => row.bytes));
  const points = rows.flatMap(({ series, rails, bytes, busGBps }) =>
    rails && bytes === largest ? [{ series: series.replace(/, \d+ rails?$/, ''), x: rails, y: busGBps }] : [],
  );
  const counts = [...new Set(points.map((point) => point.x))];
  if (counts.length < 2) return [];
  return [
    chart(`Scaling by rails at ${sizeText(largest)}`, seriesOf(points), {
      x: { label: 'Rails', ticks: counts, tickFormat: 'd' },
      y: { label: 'Bus bandwidth (GB/s)', zero: true, nice: true, grid: true },
      marks: lines(points),
    }),
  ];
}

function sweepCharts(allRows: readonly SweepRow[]): Chart[] {
  const rows = allRows.filter((row) => row.bytes > 0);
  const bySize = (title: string, y: ScaleOptions, value: (row: SweepRow) => number | undefined): Chart[] => {
    const points = rows.flatMap((row) => {
      const y = value(row);
      return y === undefined ? [] : [{ series: row.series, x: row.bytes, y }];
    });
    const floor = y.type === 'log' ? [] : [ruleY([0])];
    const options = { x: sizeAxis(points), y: { grid: true, nice: true, ...y }, marks: [...floor, ...lines(points)] };
    return points.length ? [chart(title, seriesOf(points), options)] : [];
  };
  return [
    ...bySize('Latency', { type: 'log', label: 'Median (µs)' }, (row) => row.medianUs),
    ...bySize('Bandwidth', { label: 'Bus bandwidth (GB/s)' }, (row) => row.busGBps),
    ...bySize('Overhead over plaintext MPI', { label: 'Per cent; below zero is faster' }, (row) => row.overheadPercent),
    ...railCharts(rows),
  ];
}

/** Horizontal bars, stacked by `part`. */
function bars(title: string, unit: string, items: readonly { name: string; part: string; value: number }[]): Chart {
  const names = [...new Set(items.map((item) => item.name))];
  const parts = items.map((item) => item.part);
  return chart(title, parts, {
    height: 64 + 32 * names.length,
    marginLeft: Math.min(260, 16 + 6.2 * Math.max(...names.map((name) => name.length))),
    x: { label: unit, grid: true, nice: true },
    y: { label: null, domain: names },
    marks: [
      barX(items, {
        x: 'value',
        y: 'name',
        fill: 'part',
        title: ({ part, value }) => `${part}: ${figure(value)}`,
      }),
    ],
  });
}

function phaseChart(rows: readonly { series: string; phases: Record<string, number> }[]): Chart {
  const items = rows.flatMap(({ series, phases }) =>
    Object.entries(phases).map(([part, value]) => ({ name: series, part, value })),
  );
  return bars('Time by phase', 'Seconds, mean over ranks', items);
}

function cipherChart({ rows }: ResultOf<'cipher'>): Chart {
  const points = rows.map((row) => ({ series: `${row.cipher}, ${row.library}`, x: row.bytes, y: row.sealGBps }));
  return chart('Sealing speed', seriesOf(points), {
    x: sizeAxis(points),
    y: { label: 'GB/s', zero: true, nice: true, grid: true },
    marks: lines(points),
  });
}

function meshChart({ refinements }: ResultOf<'miniamr'>): Chart {
  const points = refinements.map(({ timestep, blocks }) => ({ series: 'blocks', x: timestep, y: blocks }));
  return chart('Mesh', ['blocks'], {
    x: { label: 'Time step' },
    y: { label: 'Blocks', zero: true, nice: true, grid: true },
    marks: lines(points),
  });
}

/** The charts of one result. */
export function chartsOf(result: Result): Chart[] {
  if (result.kind === 'sweep') return sweepCharts(result.rows);
  if (result.kind === 'cipher') return [cipherChart(result)];
  if (result.kind === 'matvec') return [phaseChart(result.rows)];
  if (result.kind === 'miniamr') return [phaseChart(result.rows), meshChart(result)];
  return result.kind === 'study' ? studyCharts(result) : [];
}

export interface NamedResult {
  /** The file's name. */
  name: string;
  result: Result;
}

/** The charts that set several files side by side: training speed, and matvec by ranks. */
export function combinedCharts(files: readonly NamedResult[]): Chart[] {
  const training = files.flatMap(({ name, result }) => {
    if (result.kind !== 'train') return [];
    const part = [result.model, layoutOf(result.environment), result.cipher].filter(Boolean).join(', ') || 'training';
    return [{ name, part, value: result.imagesPerSecond }];
  });
  const matvec = files.flatMap(({ result }) => {
    const ranks = result.environment?.hosts.reduce((sum, host) => sum + host.ranks, 0);
    if (result.kind !== 'matvec' || !ranks) return [];
    return result.rows.map(({ series, scaling, gflops }) => ({ series, scaling, x: ranks, y: gflops }));
  });
  const scalings = [...groupBy(matvec, (point) => point.scaling)].flatMap(([scaling, points]) => {
    const ranks = [...new Set(points.map((point) => point.x))];
    const options = {
      x: { label: 'Ranks', ticks: ranks, tickFormat: 'd' },
      y: { label: 'GFLOP/s', zero: true, nice: true, grid: true },
      marks: lines(points),
    };
    return ranks.length > 1 ? [chart(`matvec, ${scaling} scaling`, seriesOf(points), options)] : [];
  });
  return [...(training.length ? [bars('Training speed', 'Images/s, all ranks', training)] : []), ...scalings];
}
