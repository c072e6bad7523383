/** The charts of studies. The manual shows the same ones. */

import type { ResultOf } from '../results/schema.js';
import { type Chart, chart, lines, type Point, seriesOf, sizeAxis } from './chart.js';
import { ruleY } from './libraries.js';

type Rows = ResultOf<'study'>['rows'];

const DASHED = { strokeDasharray: '4 3' };

/** Rows come from a file, so any field may be missing. */
const drawable = (points: Point[]): Point[] => points.filter(({ x, y }) => x > 0 && Number.isFinite(y));

function ratioChart(title: string, label: string, all: Point[]): Chart[] {
  const points = drawable(all);
  const y = { label, nice: true, grid: true };
  const options = { x: sizeAxis(points), y, marks: [ruleY([1], DASHED), ...lines(points)] };
  return points.length ? [chart(title, seriesOf(points), options)] : [];
}

/** One chart for each congestion control, with the headline's first. */
function ratiosCharts(rows: Rows): Chart[] {
  const timed = rows.filter((row) => row.congestion !== undefined);
  return [...new Set(timed.map((row) => row.congestion))].flatMap((congestion) => {
    const points = timed
      .filter((row) => row.congestion === congestion)
      .map(({ layout, link, collective, bytes, sealring, sealringMpi, openmpi, mpich }) => ({
        series: [layout, link, collective].filter(Boolean).join(', '),
        x: Number(bytes),
        y: Number(sealring ?? sealringMpi) / Math.min(Number(openmpi ?? mpich), Number(mpich ?? openmpi)),
      }));
    const title = `Encrypted time over the faster plaintext MPI, under ${String(congestion).toUpperCase()}`;
    return ratioChart(title, 'Below 1, Sealring is faster', points);
  });
}

function autoCharts(rows: Rows): Chart[] {
  const points = rows.map(({ layout, bytes, ratio }) => ({
    series: String(layout),
    x: Number(bytes),
    y: Number(ratio),
  }));
  return ratioChart("auto's time over the best fixed algorithm's", 'Ratio', points);
}

function accuracyCharts(rows: Rows): Chart[] {
  const points = drawable(
    rows.map(({ series, seconds, accuracy }) => ({
      series: String(series),
      x: Number(seconds),
      y: 100 * Number(accuracy),
    })),
  );
  const options = {
    x: { label: 'Seconds of training', zero: true, nice: true, grid: true },
    y: { label: 'Test accuracy (%)', nice: true, grid: true },
    marks: [ruleY([Number(rows[0]?.target)], DASHED), ...lines(points)],
  };
  return points.length ? [chart('Accuracy against time', seriesOf(points), options)] : [];
}

/** The charts of one study, if it has any. */
export function studyCharts({ study, rows }: ResultOf<'study'>): Chart[] {
  if (study === 'ratios') return ratiosCharts(rows);
  if (study === 'auto') return autoCharts(rows);
  return study === 'time-to-accuracy' ? accuracyCharts(rows) : [];
}
