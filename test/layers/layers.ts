/** Reads the table of layers from docs/architecture.md, and judges imports by it. */

import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ROOT } from '../support/command.js';

export const read = (path: string): string => readFileSync(join(ROOT, path), 'utf8');

export const filesIn = (folder: string, ending: RegExp): string[] =>
  readdirSync(join(ROOT, folder), { recursive: true, encoding: 'utf8' })
    .filter((name) => ending.test(name))
    .map((name) => join(folder, name));

/** A folder or file of the table. Rooms of one row that arrows join are in the same `chain`, in the order of `step`. */
interface Room {
  parent: string;
  name: string;
  row: number;
  chain: number;
  step: number;
}

function readRooms(): Room[] {
  const [, table] = /^\| In \| Layer \| Job \|\n.*\n((?:\|.*\n)+)/m.exec(read('docs/architecture.md'));
  const unquoted = (text: string): string => text.replaceAll('`', '').trim();
  let parent = '';
  return table
    .trim()
    .split('\n')
    .flatMap((line, row) => {
      const [, within, layer] = line.split('|').map(unquoted);
      parent = within || parent;
      return layer
        .split(',')
        .flatMap((names, chain) =>
          names.split('→').map((name, step) => ({ parent, name: name.trim(), row, chain, step })),
        );
    });
}

const ROOMS = readRooms();
const PARENTS = [...new Set(ROOMS.map(({ parent }) => parent))];
const USES_PUBLIC_API_ONLY = /^src\/(trainer|tfjs|kernels|optimizer)\//;

function roomOf(parent: string, file: string): Room | undefined {
  const [first] = /^[^/]*\/?/.exec(file.slice(parent.length));
  const named = (name: string) => ROOMS.find((room) => room.parent === parent && room.name === name);
  return named(first) ?? named(first.replace(/^.*\./, '*.'));
}

export const isInTable = (file: string): boolean =>
  PARENTS.every((parent) => !file.startsWith(parent) || roomOf(parent, file));

export function mayImport(from: string, to: string): boolean {
  if (/^sealring($|\/(?!package.json))/.test(to)) return false;
  if (to.startsWith('src/backend/') && !from.startsWith('src/backend/')) {
    if (USES_PUBLIC_API_ONLY.test(from) && to !== 'src/backend/index.ts') return false;
    if (/^src\/backend\/(planner|links)\/(?!index\.ts)/.test(to)) return false;
  }
  return PARENTS.filter((parent) => from.startsWith(parent) && to.startsWith(parent)).every((parent) => {
    const [upper, lower] = [from, to].map((file) => roomOf(parent, file));
    if (!upper || !lower) return false;
    return upper.row === lower.row ? upper.chain === lower.chain && upper.step <= lower.step : upper.row < lower.row;
  });
}

/** What a file imports or includes: a path from the project's root, or the name of a package. Types count too. */
export function importsOf(file: string, text: string = read(file)): string[] {
  if (file.startsWith('native/'))
    return Array.from(text.matchAll(/^#include "(.*)"/gm), ([, path]) => `native/${path}`);
  return Array.from(text.matchAll(/(?:\bfrom |\bimport\(|^import )'([^']+)'/gm), ([, name]) =>
    name.startsWith('.') ? join(dirname(file), name).replace(/\.js$/, '.ts') : name,
  );
}

/** One circle for each import that closes one, as the files in their order. */
export function circlesIn(imports: ReadonlyMap<string, readonly string[]>): string[] {
  const circles = new Set<string>();
  const finished = new Set<string>();
  const visit = (file: string, trail: readonly string[]): void => {
    if (trail.includes(file)) circles.add([...trail.slice(trail.indexOf(file)), file].join(' → '));
    else if (!finished.has(file)) {
      for (const next of imports.get(file) ?? []) visit(next, [...trail, file]);
      finished.add(file);
    }
  };
  for (const file of [...imports.keys()].sort()) visit(file, []);
  return [...circles];
}
