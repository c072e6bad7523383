// Makes the manual's charts and tables from the result files in docs/results/.
//   node scripts/draw-figures.mjs [ROOT]
// In the README and in docs/, what stands between <!--NAME--> and <!--/--> becomes the short tables and the chart of
// NAME.json. <!--NAME:1--> takes only the first table, and <!--machine--> describes the machine.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { dirname, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { studyCharts } from '../dist/bench/report/study-charts.js';
import { readResult } from '../dist/bench/results/files.js';
import { counted } from '../dist/bench/results/format.js';
import { markdownTable } from '../dist/bench/results/render.js';
import { factsOf, tablesOf } from '../dist/bench/results/tables.js';
import { groupBy } from '../dist/bench/statistics.js';
import { writeOutput } from '../dist/common/output-file.js';
import { standaloneSvg } from './standalone-svg.js';

const CHART_FILES = { ratios: 'ratios.svg', auto: 'auto.svg', 'time-to-accuracy': 'accuracy-time.svg' };
/** Longer tables stay in the result files, and a chart shows them. */
const SHORT_ROWS = 14;
/** Columns that only the result files show. */
const DETAILS =
  /^(Waiting|Memory of a rank|Cipher|Series|Call|Checksum drift|(ghost copy|checksum|refinement|balancing) \(s\))$/;

const root = process.argv[2] ?? fileURLToPath(new URL('..', import.meta.url));
const docs = join(root, 'docs');

/** The files are published, so they must not tell of the machine that made them beyond its make. */
function checkAnonymous(name, result) {
  const words = factsOf(result).flatMap((fact) => fact.split(/[\s=,;()]+/));
  const telling = words.find((word) => /^~?\/\w/.test(word) || word === hostname());
  if (telling) throw new Error(`${name} holds "${telling}", which is a path or the name of this machine`);
}

/** Results by name. That of a study which was stopped counts where there is no whole one. */
function readResults() {
  const results = new Map();
  const files = readdirSync(join(docs, 'results')).filter((file) => file.endsWith('.json'));
  for (const file of files.sort()) {
    const [name] = file.split('.');
    if (results.has(name)) continue;
    results.set(name, readResult(join(docs, 'results', file)));
    checkAnonymous(file, results.get(name));
  }
  return results;
}

function machineOf({ cpu, cores, vectorInstructions, kernel, node }) {
  const software = [`Linux ${parseFloat(kernel)}`, `Node ${node.slice(1)}`];
  return [cpu, counted(cores, 'core'), vectorInstructions, ...software].join(', ');
}

/** Each machine, with the results that come from it and the peers that they ran. */
function machineText(results) {
  const byMachine = groupBy(results, ([, { environment }]) => machineOf(environment));
  const rows = Array.from(byMachine, ([machine, own]) => {
    const peers = ['Open MPI', 'MPICH', 'PyTorch'].flatMap((peer) =>
      own.flatMap(([, { terms }]) => (terms?.[peer] ? `${peer} ${/\d+(\.\d+)+/.exec(terms[peer])?.[0]}` : [])),
    );
    return [machine, [...new Set(peers)].join(', '), own.map(([name]) => name).join(', ')];
  });
  return markdownTable({ title: 'Where each figure was measured', columns: ['Machine', 'Peers', 'Results'], rows });
}

function withoutDetails({ title, columns, rows }) {
  const shown = (cells) => cells.filter((_, column) => !DETAILS.test(columns[column]));
  return { title, columns: shown(columns), rows: rows.map(shown) };
}

const results = readResults();
const charts = new Map();
for (const [name, file] of Object.entries(CHART_FILES)) {
  const [chart] = results.has(name) ? studyCharts(results.get(name)) : [];
  if (!chart) continue;
  writeOutput(join(docs, file), standaloneSvg(chart));
  charts.set(name, { title: chart.title, path: join(docs, file) });
}

function figureText(name, count, page) {
  if (name === 'machine') return results.size > 0 && machineText(results);
  if (!results.has(name)) return console.error(`${relative(root, page)}: there is no ${name}.json yet`);
  const { notes = [] } = results.get(name);
  const tables = tablesOf(results.get(name)).filter(
    ({ title, rows }) => rows.length <= SHORT_ROWS && !/by size/i.test(title),
  );
  const chart = charts.get(name);
  return [
    ...tables.slice(0, count).map(withoutDetails).map(markdownTable),
    ...(chart ? [`![${chart.title}](${relative(dirname(page), chart.path)})`] : []),
    ...notes.filter((note) => /left out|stopped/.test(note)),
  ].join('\n\n');
}

const pages = [join(root, 'README.md'), ...readdirSync(docs).map((file) => join(docs, file))];
for (const page of pages.filter((path) => path.endsWith('.md') && existsSync(path))) {
  const before = readFileSync(page, 'utf8');
  const after = before.replace(/^(<!--([\w-]+)(?::(\d))?-->)$.*?^<!--\/-->$/gms, (whole, marker, name, count) => {
    const text = figureText(name, count, page);
    return text ? `${marker}\n\n${text}\n\n<!--/-->` : whole;
  });
  if (after !== before) writeOutput(page, after);
}
