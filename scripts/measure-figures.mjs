// Runs the commands of docs/results/README.md, or the named ones, and keeps their results beside it.
//   node scripts/measure-figures.mjs [NAME...] [-- FURTHER FLAGS]
// Afterwards, scripts/draw-figures.mjs makes the manual's charts and tables of them.
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const inRepository = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));
const page = readFileSync(inRepository('docs/results/README.md'), 'utf8');
const commands = new Map(
  [...page.matchAll(/^sealring (bench .* -o ([\w-]+)\.json)$/gm)].map(([, line, name]) => [name, line.split(' ')]),
);

const names = process.argv.slice(2);
const further = names.includes('--') ? names.splice(names.indexOf('--')).slice(1) : [];
const unknown = names.find((name) => !commands.has(name));
if (unknown) {
  console.error(`there is no figure ${unknown}; choose from ${[...commands.keys()].join(', ')}`);
  process.exit(1);
}

const failed = [];
for (const name of names.length > 0 ? names : commands.keys()) {
  const start = performance.now();
  const args = [inRepository('dist/cli/main.js'), ...commands.get(name), ...further];
  // Run from this folder, the recorded commands hold no path.
  const { status } = spawnSync(process.execPath, args, { cwd: inRepository('docs/results'), stdio: 'inherit' });
  console.error(`${name} took ${Math.round((performance.now() - start) / 1000)} s\n`);
  if (status !== 0) failed.push(name);
}
if (failed.length > 0) {
  console.error(`these failed: ${failed.join(', ')}`);
  process.exitCode = 1;
}
