import { expect, it } from 'vitest';
import { ROOT, runCommand } from '../support/command.js';
import { circlesIn, filesIn, importsOf, isInTable, mayImport } from './layers.js';

const FILES = [...filesIn('src', /\.[jt]s$/), ...filesIn('native', /\.(cc?|h)$/)];
const IMPORTS = new Map(FILES.map((file) => [file, importsOf(file)]));

it('has every folder in the table of docs/architecture.md', () => {
  expect(FILES.length).toBeGreaterThan(400);
  expect(FILES.filter((file) => !isInTable(file))).toEqual([]);
  expect(['src/new/a.ts', 'src/backend/new/a.ts', 'native/new/a.h'].filter(isInTable)).toEqual([]);
});

it('has no import that points up or sideways', () => {
  const pairs = [...IMPORTS].flatMap(([from, targets]) => targets.map((to) => [from, to]));
  expect(pairs.filter(([, to]) => IMPORTS.has(to)).length).toBeGreaterThan(1500);
  expect(pairs.filter(([from, to]) => !mayImport(from, to)).map((pair) => pair.join(' → '))).toEqual([]);
});

it('has no circle of imports', () => {
  expect(circlesIn(IMPORTS)).toEqual([]);
  expect(circlesIn(new Map(Object.entries({ a: ['b', 'd'], b: ['c', 'd'], c: ['b'] })))).toEqual(['b → c → b']);
});

it('has examples that import the package by its name', () => {
  const imports = filesIn('examples', /\.js$/).flatMap((file) => importsOf(file));
  expect(imports).toContain('sealring');
  expect(imports.filter((name) => /^(src|dist)\//.test(name))).toEqual([]);
});

it('has nothing in src/bench/ that the command line does not run, and imports nothing from scripts/', () => {
  // The studies start these two as programs.
  const reached = new Set(['src/cli/main.ts', 'src/bench/studies/probe.ts', 'src/bench/studies/resnets-probe.ts']);
  for (const file of reached) for (const next of IMPORTS.get(file) ?? []) reached.add(next);
  expect(FILES.filter((file) => file.startsWith('src/bench/') && !reached.has(file))).toEqual([]);
  expect([...IMPORTS.values()].flat().filter((file) => /^(scripts|test)\//.test(file))).toEqual([]);
});

it.each([
  "import { x } from '%';",
  "import type { X } from '%';",
  "import {\n  x,\n} from '%';",
  "export * from '%';",
  "await import('%');",
  "import '%';",
])('sees %j', (form) => {
  expect(importsOf('src/common/deep/a.ts', form.replace('%', '../../cli/b.js'))).toEqual(['src/cli/b.ts']);
});

it.each([
  ['src/common/a.ts', 'src/setup/a.ts'],
  ['src/optimizer/a.ts', 'src/elastic/inner/a.ts'],
  ['src/bench/a.ts', 'src/cli/a.ts'],
  ['src/backend/world/a.ts', 'src/backend/init.ts'],
  ['src/backend/planner/plan/a.ts', 'src/backend/calls/a.ts'],
  ['src/backend/api.ts', 'src/backend/init.ts'],
  ['native/engine/a.h', 'native/binding/a.h'],
  ['native/clock.h', 'native/reduce/a.h'],
])('refuses %s → %s, and allows the reverse', (lower, upper) => {
  expect([mayImport(lower, upper), mayImport(upper, lower)]).toEqual([false, true]);
});

it.each([
  ['src/doctor/a.ts', 'src/bench/a.ts'],
  ['src/bench/a.ts', 'src/doctor/a.ts'],
  ['src/trainer/a.ts', 'src/launch/a.ts'],
  ['src/cli/a.ts', 'src/index.ts'],
  ['src/cli/a.ts', 'sealring'],
  ['src/cli/a.ts', 'sealring/trainer'],
  ['src/cli/a.ts', 'src/backend/planner/plan/steps.ts'],
  ['src/optimizer/a.ts', 'src/backend/planner/index.ts'],
  ['src/trainer/a.ts', 'src/backend/init.ts'],
])('refuses %s → %s', (from, to) => {
  expect(mayImport(from, to)).toBe(false);
});

it("loads no benchmark code for import 'sealring', which still has plaintextMpi", async () => {
  // The inspector lists every script that V8 has compiled, however it was loaded.
  const program = `
    import { Session } from 'node:inspector';
    const { plaintextMpi } = await import('sealring');
    console.log(typeof plaintextMpi);
    const session = new Session();
    session.connect();
    session.on('Debugger.scriptParsed', ({ params }) => console.log(params.url));
    session.post('Debugger.enable');`;
  const { stdout } = await runCommand([process.execPath, '--input-type=module', '-e', program], { cwd: ROOT });
  expect(stdout).toMatch(/^function\n/);
  const folders = new Set(stdout.match(/(?<=\/dist\/)\w+(?=\/)/g));
  expect([...folders]).toContain('backend');
  expect([...folders].filter((folder) => ['bench', 'kernels', 'cli'].includes(folder))).toEqual([]);
});
