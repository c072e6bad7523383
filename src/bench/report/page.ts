/** One page with no script and no outside resource. It is built as a DOM, so that names in results stay text. */

import type { Table } from '../results/schema.js';
import { factsOf, tablesOf, titleOf } from '../results/tables.js';
import type { Chart } from './chart.js';
import { chartsOf, combinedCharts, type NamedResult } from './charts.js';
import { parseHTML, plot } from './libraries.js';

const SHELL = `<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Sealring benchmarks</title>
<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2430; background: #fff; max-width: 1120px; margin: 2rem auto; padding: 0 1rem }
h2 { border-top: 1px solid #d8dde5; margin: 2rem 0 .3rem; padding-top: 1rem }
nav { margin-top: 1rem; display: flex; flex-wrap: wrap; gap: .2rem 1.2rem }
a { color: #2b50b4 }
.facts { color: #596273; font-size: 13px; list-style: none; margin: 0; padding: 0; overflow-wrap: anywhere }
.charts { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 480px), 1fr)); gap: 0 2rem }
figure { margin: 1rem 0 }
svg { font-size: 11px }
figcaption, summary { font-weight: 600 }
.legend { display: flex; flex-wrap: wrap; gap: 0 1rem; font-size: 13px; margin: .2rem 0 .5rem }
.legend i { display: inline-block; width: .75em; height: .75em; margin-right: .35em; border-radius: 2px }
details { margin: .6rem 0; overflow-x: auto }
summary { cursor: pointer }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums; margin-top: .3rem }
th, td { padding: .15rem .7rem; text-align: right; border-bottom: 1px solid #e6e9ef }
th { vertical-align: bottom }
td { white-space: nowrap }
.words { text-align: left }
</style></head><body></body></html>`;

/** Longer tables start folded. */
const OPEN_ROWS = 16;

/** The whole page, as HTML. */
export function renderReport(files: readonly NamedResult[]): string {
  const { document } = parseHTML(SHELL);

  const element = (tag: string, children: readonly (Node | string)[], attributes: Record<string, string> = {}) => {
    const node = document.createElement(tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.append(...children);
    return node;
  };

  const drawn = ({ title, legend, options }: Chart): Node => {
    const keys = legend.map(([name, colour]) =>
      element('span', [element('i', [], { style: `background:${colour}` }), name]),
    );
    const svg = plot({ ...options, document });
    return element('figure', [element('figcaption', [title]), element('div', keys, { class: 'legend' }), svg]);
  };

  const tabled = ({ title, columns, rows }: Table): Node => {
    const isWords = columns.map((_, column) => rows.some((cells) => /^\p{L}/u.test(cells[column] ?? '')));
    const line = (tag: string, cells: readonly string[]): Node =>
      element(
        'tr',
        cells.map((cell, column) => element(tag, [cell], isWords[column] ? { class: 'words' } : {})),
      );
    const table = element('table', [line('th', columns), ...rows.map((cells) => line('td', cells))]);
    return element('details', [element('summary', [title]), table], rows.length <= OPEN_ROWS ? { open: '' } : {});
  };

  const listed = (facts: readonly string[]): Node =>
    element(
      'ul',
      facts.map((fact) => element('li', [fact])),
      { class: 'facts' },
    );

  // What holds for all files, such as the machine, is said once at the top.
  const factsOfEach = files.map(({ result }) => factsOf(result));
  const shared =
    files.length > 1 ? factsOfEach[0].filter((fact) => factsOfEach.every((own) => own.includes(fact))) : [];
  const titles = files.map(({ result }) => titleOf(result));
  const isRepeated = (title: string): boolean => titles.indexOf(title) !== titles.lastIndexOf(title);
  const sections = files.map(({ name, result }, index) => ({
    title: isRepeated(titles[index]) ? `${titles[index]} (${name.replace(/\.json$/i, '')})` : titles[index],
    facts: [name, ...factsOfEach[index].filter((fact) => !shared.includes(fact))],
    charts: chartsOf(result),
    tables: tablesOf(result),
  }));
  const combined = combinedCharts(files);
  if (combined.length) sections.push({ title: 'Across runs', facts: [], charts: combined, tables: [] });

  const links = sections.map(({ title }, index) => element('a', [title], { href: `#section-${index}` }));
  document.body.append(element('h1', ['Sealring benchmarks']), listed(shared), element('nav', links));
  sections.forEach(({ title, facts, charts, tables }, index) => {
    const content = [
      element('h2', [title]),
      listed(facts),
      element('div', charts.map(drawn), { class: 'charts' }),
      ...tables.map(tabled),
    ];
    document.body.append(element('section', content, { id: `section-${index}` }));
  });
  return `${document.toString()}\n`;
}
