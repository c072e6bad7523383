import { plot } from '@observablehq/plot';
import { parseHTML } from 'linkedom';

const SVG = 'http://www.w3.org/2000/svg';
const WIDTH = 760;
const HEADING_HEIGHT = 58;
const PLOT_HEIGHT = 320;
const INK = '#1c2430';

/** A chart as a file of its own, with its title and legend inside, and a background for dark pages. */
export function standaloneSvg({ title, legend, options }) {
  const { document } = parseHTML('<!doctype html><html><body></body></html>');
  const element = (tag, attributes, ...children) => {
    const node = document.createElementNS(SVG, tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, String(value));
    node.append(...children);
    return node;
  };
  const keys = legend.flatMap(([name, colour], index) => [
    element('tspan', { fill: colour, dx: index ? 18 : 0 }, '■ '),
    element('tspan', {}, name),
  ]);
  const drawing = plot({
    ...options,
    document,
    width: WIDTH - 12,
    height: PLOT_HEIGHT,
    marginTop: 28,
    style: { fontSize: '12px' },
  });
  const height = HEADING_HEIGHT + PLOT_HEIGHT + 8;
  const size = { width: WIDTH, height, viewBox: `0 0 ${WIDTH} ${height}` };
  const svg = element(
    'svg',
    { xmlns: SVG, ...size, role: 'img', color: INK, fill: INK, 'font-family': 'system-ui, sans-serif' },
    element('title', {}, title),
    element('rect', { width: WIDTH, height, fill: 'white' }),
    element('text', { x: 12, y: 24, 'font-size': 15, 'font-weight': 600 }, title),
    element('text', { x: 12, y: 45, 'font-size': 13 }, ...keys),
    element('g', { transform: `translate(0,${HEADING_HEIGHT})` }, drawing),
  );
  return `${svg.outerHTML}\n`;
}
