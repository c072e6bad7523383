import { plot } from '@observablehq/plot';
import { parseHTML } from 'linkedom';

const SVG = 'http://www.w3.org/2000/svg';
const WIDTH = 760;
const TITLE_HEIGHT = 40;
const LEGEND_COLUMNS = 3;
const LEGEND_ROW_HEIGHT = 18;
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
  const keys = legend.map(([name, colour], index) => {
    const x = 12 + ((index % LEGEND_COLUMNS) * (WIDTH - 24)) / LEGEND_COLUMNS;
    const y = TITLE_HEIGHT + 5 + Math.floor(index / LEGEND_COLUMNS) * LEGEND_ROW_HEIGHT;
    return element('text', { x, y, 'font-size': 13 }, element('tspan', { fill: colour }, '■ '), name);
  });
  const headingHeight = TITLE_HEIGHT + Math.ceil(legend.length / LEGEND_COLUMNS) * LEGEND_ROW_HEIGHT;
  const drawing = plot({
    ...options,
    document,
    width: WIDTH - 12,
    height: PLOT_HEIGHT,
    marginTop: 28,
    style: { fontSize: '12px' },
  });
  const height = headingHeight + PLOT_HEIGHT + 8;
  const size = { width: WIDTH, height, viewBox: `0 0 ${WIDTH} ${height}` };
  const svg = element(
    'svg',
    { xmlns: SVG, ...size, role: 'img', color: INK, fill: INK, 'font-family': 'system-ui, sans-serif' },
    element('title', {}, title),
    element('rect', { width: WIDTH, height, fill: 'white' }),
    element('text', { x: 12, y: 24, 'font-size': 15, 'font-weight': 600 }, title),
    ...keys,
    element('g', { transform: `translate(0,${headingHeight})` }, drawing),
  );
  return `${svg.outerHTML}\n`;
}
