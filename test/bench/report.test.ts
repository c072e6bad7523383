import { linkSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseHTML } from 'linkedom';
import { afterAll, describe, expect, it } from 'vitest';
import { renderReport } from '../../src/bench/report/page.js';
import { parseResult, readResult } from '../../src/bench/results/files.js';
import { RENDERERS } from '../../src/bench/results/render.js';
import { tablesOf } from '../../src/bench/results/tables.js';
import { ROOT, runCli, runCommand } from '../support/command.js';

const FIXTURES = join(ROOT, 'test/fixtures/results-v1');
const paths = readdirSync(FIXTURES).map((name) => join(FIXTURES, name));
const sweepText = readFileSync(join(FIXTURES, 'sweep.json'), 'utf8');
const folder = mkdtempSync(join(tmpdir(), 'sealring-report-test-'));
afterAll(() => rmSync(folder, { recursive: true }));

const texts = (document, selector: string) => [...document.querySelectorAll(selector)].map((node) => node.textContent);

it('draws every kind of version 1 on a page that loads nothing', async () => {
  const page = join(folder, 'report.html');
  expect(await runCli(['report', ...paths, '-o', page])).toMatchObject({ exitCode: 0, stderr: '' });
  const html = readFileSync(page, 'utf8');
  const { document } = parseHTML(html);
  expect(new Set(texts(document, 'figcaption'))).toEqual(
    new Set([
      'Latency',
      'Bandwidth',
      'Overhead over plaintext MPI',
      'Scaling by rails at 1 MiB',
      'Sealing speed',
      'Time by phase',
      'Mesh',
      'Training speed',
    ]),
  );
  for (const figure of document.querySelectorAll('figure')) expect(figure.querySelector('circle, rect')).not.toBeNull();
  expect(html).not.toMatch(/<script|<link|src=|href="[^#]|url\(|NaN|undefined/);
});

it('bundles its libraries into one module that needs no package', async () => {
  const bundle = join(folder, 'libraries.mjs');
  expect(await runCommand([process.execPath, 'scripts/bundle-charts.js', bundle])).toMatchObject({ exitCode: 0 });
  expect(readFileSync(bundle, 'utf8')).toMatch(/@observablehq\/plot \d.*Permission to use.*linkedom \d/s);
  const program = `import { dot, parseHTML, plot } from './libraries.mjs';
    console.log(plot({ document: parseHTML('<html></html>').document, marks: [dot([[1, 2]])] }).outerHTML);`;
  const { stdout } = await runCommand([process.execPath, '--input-type=module', '-e', program], { cwd: folder });
  expect(stdout).toMatch(/^<svg.*<circle/s);
});

it("gives the papers' table of overheads", () => {
  expect(tablesOf(parseResult(sweepText, 'sweep'))[1].rows).toEqual([
    ['4 KiB', '40', '30', '-25.0 %', 'ml-rd'],
    ['1 MiB', '4,000', '2,000', '-50.0 %', 'ml-rs'],
  ]);
});

describe('names stay text', () => {
  const markup = '</title></text></svg></style><img src=x onerror="alert(1)">&amp;|`x`';

  function named(name: string) {
    const rename = (key: string, value) =>
      ['name', 'series', 'command', 'model', 'title', 'library'].includes(key) ? name : value;
    return paths.map((path) => ({
      name,
      result: parseResult(JSON.stringify(JSON.parse(readFileSync(path, 'utf8'), rename)), path),
    }));
  }

  it('in the page', () => {
    const { document } = parseHTML(renderReport(named(markup)));
    expect(document.querySelectorAll('img, [onerror]')).toHaveLength(0);
    for (const selector of ['li', 'td', 'h2', '.legend span', 'svg text'])
      expect(texts(document, selector), selector).toContain(markup);
    expect(renderReport(named(markup))).not.toContain('<img');
  });

  it.each(['=1+1', '+1', '-1', '@SUM(A1)', '\t=1', ' =1'])('in CSV: %j', (name) => {
    const sweep = named(name).find(({ result }) => result.kind === 'sweep');
    const cells = RENDERERS.csv(sweep.result)
      .split('\n')[1]
      .split(',')
      .map((cell) => cell.replace(/^"|"$/g, ''));
    expect(cells).toContain(`'${name}`);
    expect(cells).toContain(`'${name}:1 ${name}:1`);
    expect(cells).toContain('-25');
  });

  it('in CSV cells with separators, in Markdown and on a terminal', () => {
    const { result } = named('a,"b"\n|<i>\u001b[2J').find((file) => file.result.kind === 'sweep');
    expect(RENDERERS.csv(result)).toContain('"a,""b""\n|<i>');
    expect(RENDERERS.markdown(result)).toContain('| a,"b" \\|\\<i\\> \\[2J |');
    expect(RENDERERS.text(result)).not.toContain('\u001b');
  });
});

describe('reading a result', () => {
  it.each([
    ['a byte-order mark', Buffer.from(`\ufeff${sweepText}`)],
    ['UTF-16', Buffer.from(`\ufeff${sweepText.replaceAll('\n', '\r\n')}`, 'utf16le')],
    ['big-endian UTF-16', Buffer.from(`\ufeff${sweepText}`, 'utf16le').swap16()],
  ])('accepts %s', (_, bytes) => {
    writeFileSync(join(folder, 'saved.json'), bytes);
    expect(readResult(join(folder, 'saved.json'))).toEqual(parseResult(sweepText, 'sweep'));
  });

  it.each([
    [sweepText.slice(0, 200), /x.json is not the JSON output/],
    ['null', /x.json is not the JSON output/],
    [sweepText.replace('"version": 1', '"version": 2'), /format version 2/],
    [sweepText.replace('"medianUs": 30', '"medianUs": "30"'), /x.json: rows.0.medianUs: .*number/],
  ])('names what is wrong (%#)', (text, message) => {
    expect(() => parseResult(text, 'x.json')).toThrow(message);
  });

  it('never writes over a result, or over a report when an input is bad', async () => {
    const [kept, page] = [join(folder, 'kept.json'), join(folder, 'kept.html')];
    writeFileSync(kept, sweepText);
    writeFileSync(page, 'old');
    expect((await runCli(['report', kept, '-o', kept])).exitCode).toBe(1);
    expect((await runCli(['report', kept, 'missing.json', '-o', page])).stderr).toMatch(/missing.json.*cannot be read/);
    expect([kept, page].map((path) => readFileSync(path, 'utf8'))).toEqual([sweepText, 'old']);
  });
});

describe('an output that must not be written', () => {
  const [result, other] = [join(folder, 'input.json'), join(folder, 'package.json')];
  writeFileSync(result, sweepText);
  writeFileSync(other, '{ "name": "mine" }');
  linkSync(result, join(folder, 'link.html'));

  it.each([
    ['report input.json -o link.html', /would overwrite a result/],
    ['report input.json -o /proc/x/y/report.html', /cannot be written/],
    ['bench allreduce -np 2 -o /proc/x/y/sums.json', /cannot be written/],
    ['bench ratios -o package.json', /is not a benchmark result/],
    ['bench suite -o /proc/x/y/report.html', /cannot be written/],
    ['tune -np 2 --profile /proc/x/y/profile.json', /cannot be written/],
    ['tune -np 2 --profile input.json', /is not a profile/],
  ])('stops `%s` in one line, before any work', async (line, message) => {
    const { exitCode, stdout, stderr } = await runCli(line.split(' '), { cwd: folder });
    expect([exitCode, stdout, ...stderr.trim().split('\n')]).toEqual([1, '', expect.stringMatching(message)]);
    expect([result, other].map((path) => readFileSync(path, 'utf8'))).toEqual([sweepText, '{ "name": "mine" }']);
  });
});
