/** Reads what the local MPI exports, and writes the one file from which the preload library is compiled. */

import { existsSync, mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { compilerName, runTool } from '../tools.js';
import { digestOf, nativeFiles } from '../variant.js';
import { buildOnce, PACKAGE_ROOT } from '../workspace.js';
import { exportedFunctions, type MpiFunction } from './exports.js';
import { wrappersSource } from './wrappers.js';

/** The files that `-lNAME` flags stand for. */
async function linkedLibraries(flags: readonly string[]): Promise<string[]> {
  const folders = flags.flatMap((flag) => /^-L(.+)/.exec(flag)?.[1] ?? []);
  const find = async (file: string): Promise<string> =>
    folders.map((folder) => join(folder, file)).find(existsSync) ??
    (await runTool(compilerName(), [`-print-file-name=${file}`])).trim();
  return Promise.all(flags.filter((flag) => /^-l\w*mpi/.test(flag)).map((flag) => find(`lib${flag.slice(2)}.so`)));
}

/** `flags` are those of `mpicc -show`. The digest changes with the MPI's header. */
export async function surveyMpi(flags: readonly string[]): Promise<{ functions: MpiFunction[]; digest: string }> {
  const includes = flags.filter((flag) => /^-[ID]/.test(flag));
  const [symbols, header] = await Promise.all([
    runTool('nm', ['-D', '--defined-only', ...(await linkedLibraries(flags))]),
    runTool(compilerName(), ['-E', '-P', '-dD', '-x', 'c++', ...includes, 'preload/real_mpi.h']),
  ]);
  return { functions: exportedFunctions(symbols, header.replace(/^#.*/gm, '')), digest: digestOf(header) };
}

/** Resolves to the file's path. It includes all of native/preload/, since one unit compiles several times faster. */
export async function writePreloadSource(flags: readonly string[]): Promise<string> {
  const { functions, digest } = await surveyMpi(flags);
  const text = [
    `// For the mpi.h whose digest is ${digest}.`,
    ...nativeFiles().flatMap((file) => (/^preload\/.*\.cc$/.test(file) ? `#include "${file}"` : [])),
    wrappersSource(functions, { helper: join(PACKAGE_ROOT, 'dist/helper/main.js'), node: process.execPath }),
  ].join('\n');
  return buildOnce(`wrappers/${digestOf(text).slice(0, 16)}.cc`, async (path) => {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(`${path}.partial`, text);
    renameSync(`${path}.partial`, path);
  });
}
