import { copyFileSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { ROOT, runCommand } from '../support/command.js';
import { ENTRY_POINTS } from './probes.js';
import { copyOfRelease, RELEASES } from './release.js';

/** A release's declaration files, by path. */
function declarationsIn(folder: string): Map<string, string> {
  const [, ...pieces] = readFileSync(join(folder, 'declarations.txt'), 'utf8').split(/^\/\/ file: (.*)\n/m);
  return new Map(pieces.flatMap((path, at) => (at % 2 ? [] : [[path, pieces[at + 1]] as const])));
}

/** Every type that a declaration file exports, with an array type for each parameter that it requires. */
function typesOf(files: Map<string, string>, path: string): string[] {
  const text = files.get(path) as string;
  const own = [...text.matchAll(/^export (?:interface|type) (\w+)(?:<([^>]*)>)?/gm)].map(([, name, parameters]) => {
    const required = parameters?.split(',').filter((parameter) => !parameter.includes('=')) ?? [];
    return required.length > 0 ? `${name}<${required.map(() => 'Float32Array')}>` : name;
  });
  const passedOn = [...text.matchAll(/^export (?:type )?(\*|\{.*\}) from '(.*)\.js'/gm)].flatMap(([, names, from]) =>
    typesOf(files, join(dirname(path), `${from}.d.ts`)).filter(
      (type) => names === '*' || names.split(/\W+/).includes(type.replace(/<.*/, '')),
    ),
  );
  return [...own, ...passedOn];
}

const copies = RELEASES.map((release) => ({ ...release, folder: copyOfRelease(release) }));

it.each(copies)('keeps every type of $name, with its fields, options, choices and arguments', async (release) => {
  const { folder } = release;
  const files = declarationsIn(folder);
  for (const [path, text] of files) {
    mkdirSync(dirname(join(folder, 'old', path)), { recursive: true });
    writeFileSync(join(folder, 'old', path), text);
  }
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  symlinkSync(join(ROOT, 'dist'), join(folder, 'new'));
  copyFileSync(join(ROOT, 'test/release/lost.ts'), join(folder, 'lost.ts'));
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');

  const lines = ["import type { Lost } from './lost.js';", 'declare function none<T extends never>(): T;'];
  for (const [entry, file] of Object.entries(ENTRY_POINTS)) {
    const values = release.exports.map((line) => line.split(' ')).filter(([from]) => from === entry);
    const compare = (name: string, prefix = ''): void => {
      const [old, current] = ['old', 'new'].map((side) => `${prefix}import('./${side}/${file}.js').${name}`);
      lines.push(`none<Lost<${old}, ${current}, '${name}'>>();`);
    };
    for (const type of typesOf(files, `${file}.d.ts`)) compare(type);
    for (const [, name] of values) compare(name, 'typeof ');
  }
  expect(lines.length).toBeGreaterThan(100);
  // These two must be caught, or the comparison sees nothing.
  lines.push("none<Lost<(o?: { a?: 1; b?: 2 }) => void, (o?: { a?: 1; c?: 3 }) => void, 'field'>>();");
  lines.push("none<Lost<{ op: 'x' | 'y' }, { op: 'x' | 'z' }, 'choice'>>();");
  writeFileSync(join(folder, 'check.ts'), lines.join('\n'));

  const flags = '--noEmit --strict --skipLibCheck --noErrorTruncation --module nodenext --target es2023 --types node';
  const tsc = [join(ROOT, 'node_modules/.bin/tsc'), ...flags.split(' '), 'check.ts'];
  const { stdout } = await runCommand(tsc, { cwd: folder, timeout: 110_000 });
  expect(stdout.match(/(?<=error TS\d+: ).*/g)).toEqual(
    ['field(0).b', 'choice.op: y'].map((path) => `Type '"${path}"' does not satisfy the constraint 'never'.`),
  );
});
