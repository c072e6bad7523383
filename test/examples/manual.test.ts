import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { PAGE, renderPage } from '../../scripts/flag-tables.js';
import { OPTIONS, VARIABLES_ONLY } from '../../src/backend/options/table.js';
import { program } from '../../src/cli/program.js';
import { ROOT } from '../support/command.js';

const read = (path: string): string => readFileSync(join(ROOT, path), 'utf8');
const filesOf = (folder: string, ending: RegExp): string[] =>
  readdirSync(join(ROOT, folder), { recursive: true, encoding: 'utf8' })
    .filter((name) => ending.test(name))
    .map((name) => join(folder, name));
const MANUAL = ['README.md', ...filesOf('docs', /\.md$/)];

const prose = (page: string): string => read(page).replace(/^ *```.*?^ *```/gms, '');

/** As GitHub makes them from headings. */
function anchorsOf(page: string): string[] {
  const headings = Array.from(prose(page).matchAll(/^#+ (.*)/gm), ([, text]) => text.toLowerCase());
  return headings.map((text) => text.replace(/[^\p{L}\p{N} _-]/gu, '').replaceAll(' ', '-'));
}

it('has no broken link or anchor', () => {
  const links = [...MANUAL, 'CONTRIBUTING.md', 'SECURITY.md'].flatMap((page) =>
    Array.from(
      prose(page)
        .replace(/`.*?`/g, '')
        .matchAll(/\]\((?!https?:)([^)\s]+)\)/g),
      ([, link]) => ({ page, link }),
    ),
  );
  expect(links.length).toBeGreaterThan(30);
  const broken = links.filter(({ page, link }) => {
    const [file, anchor] = link.split('#');
    const target = file ? join(dirname(page), file) : page;
    return !existsSync(join(ROOT, target)) || (anchor && !anchorsOf(target).includes(anchor));
  });
  expect(broken.map(({ page, link }) => `${page}: ${link}`)).toEqual([]);
});

it('names only source files that exist', () => {
  const paths = [...MANUAL, 'CONTRIBUTING.md', 'SECURITY.md'].flatMap(
    (page) => read(page).match(/(?<=[` ])(src|native|scripts|libexec|test)\/[\w./-]+\.\w+(?=[` ])/g) ?? [],
  );
  expect(paths.length).toBeGreaterThan(15);
  expect(paths.filter((path) => !existsSync(join(ROOT, path)))).toEqual([]);
});

it('has the flags that the command line has', () => {
  expect(readFileSync(PAGE, 'utf8'), 'run `npm run build && node scripts/flag-tables.js`').toBe(renderPage(program));
});

it('has a row in api.md for every option of init, and for every setting that has only a variable', () => {
  const rows = read('docs/api.md')
    .match(/^\| .*? \|/gm)
    .join();
  const names = [...Object.keys(OPTIONS), ...Object.values(VARIABLES_ONLY).map(({ variables }) => variables[0])];
  expect(names.filter((name) => !rows.includes(`\`${name}\``))).toEqual([]);
});

it('explains only messages that the code can give', () => {
  const code = [...filesOf('src', /\.[jt]s$/), ...filesOf('native', /\.cc$/)].map(read).join();
  const symptoms = read('docs/troubleshooting.md').match(/^\| .*? \|/gm) ?? [];
  const messages = symptoms.flatMap((text) => Array.from(text.matchAll(/`(.*?)`/g), ([, message]) => message));
  expect(messages.length).toBeGreaterThan(15);
  // These words come from Node and from the system.
  const others = /^Cannot find module$|SIGKILL$/;
  expect(messages.filter((message) => !code.includes(message) && !others.test(message))).toEqual([]);
});
