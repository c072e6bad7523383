/** What all charts share. Observable Plot draws them to static SVG. */

import type { Markish, PlotOptions, ScaleOptions } from '@observablehq/plot';
import { figure, sizeText } from '../results/format.js';
import { dot, line } from './libraries.js';

export interface Chart {
  title: string;
  /** Series with their colours. */
  legend: [name: string, colour: string][];
  options: PlotOptions;
}

const COLOURS = [
  '#4269d0',
  '#e4572e',
  '#3ca951',
  '#a463f2',
  '#d99a00',
  '#17a2b8',
  '#ff8ab7',
  '#9c6b4e',
  '#0b3d62',
  '#a3b800',
];
const BASELINE_COLOUR = '#777777';

/** Gives each series its colour. */
export function chart(title: string, names: readonly string[], options: PlotOptions): Chart {
  const domain = [...new Set(names)];
  const range = domain.map((name, i) => (name === 'plaintext MPI' ? BASELINE_COLOUR : COLOURS[i % COLOURS.length]));
  return {
    title,
    legend: domain.map((name, i) => [name, range[i]]),
    options: {
      width: 520,
      height: 300,
      marginLeft: 56,
      marginRight: 28,
      marginBottom: 40,
      color: { domain, range },
      ...options,
    },
  };
}

export interface Point {
  series: string;
  x: number;
  y: number;
}

/** A line for each series, with a dot that tells its value at each point. */
export function lines(points: readonly Point[]): Markish[] {
  const title = ({ series, y }: Point): string => `${series}: ${figure(y)}`;
  return [
    line(points, { x: 'x', y: 'y', stroke: 'series', sort: 'x' }),
    dot(points, { x: 'x', y: 'y', fill: 'series', r: 3, title }),
  ];
}

/** The series of each row. */
export const seriesOf = (rows: readonly { series: string }[]): string[] => rows.map((row) => row.series);

/** A logarithmic axis of bytes, with ticks at some of the measured sizes. */
export function sizeAxis(points: readonly Point[]): ScaleOptions {
  const sizes = [...new Set(points.map((point) => point.x))].sort((a, b) => a - b);
  const ticks = sizes.filter((_, i) => i % Math.ceil(sizes.length / 7) === 0);
  return { type: 'log', base: 2, label: 'Size', ticks, tickFormat: sizeText, grid: true };
}
