// Draws the README's chart: node scripts/draw-headline.mjs RATIOS.json > docs/ratios.svg
import { readFileSync } from 'node:fs';
import { dot, line, plot, ruleY, text } from '@observablehq/plot';
import { parseHTML } from 'linkedom';
import { sizeText } from '../dist/bench/results/format.js';

/** @type {{ rows: { layout?: string, collective: string, bytes: number, sealring: number, openmpi: number, mpich?: number }[] }} */
const { rows } = JSON.parse(readFileSync(process.argv[2], 'utf8'));
const points = rows
  .filter(({ layout }) => layout)
  .map(({ layout, collective, bytes, sealring, openmpi, mpich }) => ({
    series: `${layout} ${collective}`,
    bytes,
    ratio: sealring / Math.min(openmpi, mpich ?? openmpi),
  }));
const names = [...new Set(points.map(({ series }) => series))];
const channels = { x: 'bytes', y: 'ratio', stroke: 'series' };

const svg = plot({
  document: parseHTML('<!doctype html><html><body></body></html>').document,
  width: 760,
  height: 340,
  marginTop: 50,
  marginRight: 30,
  style: { background: 'white', color: '#1c2430', fontSize: '12px' },
  x: { type: 'log', base: 2, ticks: [2, 6, 10, 14, 18, 22, 26].map((n) => 2 ** n), tickFormat: sizeText, label: null },
  y: { zero: true, grid: true, label: 'Encrypted time ÷ plaintext MPI (hosts × ranks; lower is faster)' },
  marks: [
    ruleY([1], { strokeDasharray: '4 3' }),
    line(points, channels),
    dot(points, { ...channels, fill: 'series', r: 2 }),
    text(names, { x: (_, i) => 2 ** (4 + 5 * i), y: 0.1, text: (name) => name, fill: (name) => name, fontWeight: 600 }),
  ],
});
svg.setAttribute('xmlns', 'http://www.w3.org/2000/svg');
console.log(svg.outerHTML);
