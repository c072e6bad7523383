/** Compiles native/ with the C++ compiler alone: node-gyp would need Python, and a download of Node's headers. */

import { randomUUID } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, resolve } from 'node:path';
import { split } from 'shlex';
import { usableCoreCount } from '../common/cores.js';
import { SealringError } from '../common/errors.js';
import { canUsePlugin } from './addon-path.js';
import { findPrebuilt } from './prebuilt.js';
import { writePreloadSource } from './preload/source.js';
import { canBuild, installAdvice, missingForPart, NODE_HEADERS } from './system-packages.js';
import { compilerName, runTool, ToolFailure } from './tools.js';
import {
  binaryName,
  digestOf,
  isForOneMpi,
  NATIVE,
  nativeFiles,
  type Part,
  PLUGINS,
  type Variant,
  variantOf,
} from './variant.js';
import { buildOnce, findBuilt, type Log } from './workspace.js';

const COMPILE_FLAGS = [
  ...['-std=c++20', '-O3', '-fPIC', '-fvisibility=hidden', '-pthread', '-Wall', '-Wextra'],
  // Every processor must round alike, so no fused multiply-add; and selects and square roots must vectorise.
  ...['-ffp-contract=off', '-fno-trapping-math', '-fno-math-errno'],
  // A worker that is being terminated takes no exception, and one thrown at it would abort the process.
  ...['-DNAPI_VERSION=8', '-DNAPI_CPP_EXCEPTIONS', '-DNODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS'],
];

// A thread of ours may still run when a worker that loaded the binary ends, so it is never unloaded.
const LINK_FLAGS = ['-shared', '-pthread', '-Wl,-z,nodelete'];

/** What one binary is made of. Paths are relative to NATIVE. */
export interface Ingredients {
  readonly sources: readonly string[];
  /** The linker's list of the symbols that stay visible. */
  readonly exports: string;
  readonly libraries?: readonly string[];
}

const TITLES: Record<Part, string> = {
  core: 'the native core',
  library: 'the native library',
  preload: 'the preload library for MPI programs',
  mpi: 'the MPI plug-in',
  ucx: 'the UCX plug-in',
};

/** The folders whose sources belong to one part alone. */
const OWN_FOLDERS: Record<Part, string> = {
  core: 'binding/',
  library: 'api/client/',
  preload: 'preload/',
  mpi: 'transport/mpi/',
  ucx: 'transport/ucx/',
};

/** A source file with all of our headers that it includes. */
function textOf(file: string, seen = new Set<string>()): string {
  if (seen.has(file)) return '';
  seen.add(file);
  const text = readFileSync(resolve(NATIVE, file), 'utf8');
  return text + Array.from(text.matchAll(/^#include "(.+)"/gm), ([, header]) => textOf(header, seen)).join('');
}

function sourcesOf(part: Part): string[] {
  const isPlugin = part === 'mpi' || part === 'ucx';
  const isShared = (source: string): boolean =>
    isPlugin ? source.startsWith('commands/') : !Object.values(OWN_FOLDERS).some((own) => source.startsWith(own));
  return nativeFiles().filter((file) => file.endsWith('.cc') && (file.startsWith(OWN_FOLDERS[part]) || isShared(file)));
}

async function libraryFlags(part: Part, { mpicc }: Variant): Promise<string[]> {
  // Nothing may be left for the host to define: a program that is not Node has no OpenSSL to lend.
  if (part === 'library') return ['-Wl,-z,defs'];
  if (!isForOneMpi(part)) return part === 'ucx' ? ['-lucp', '-lucs'] : [];
  const flags = split(await runTool(mpicc, ['-show'])).slice(1);
  // Some wrappers, such as conda's, do not tell the loader where their library is. LD_LIBRARY_PATH still comes first.
  const folders = flags.flatMap((flag) => /^-L(\/.*)/.exec(flag)?.[1] ?? []);
  return [...flags, '-Wl,--enable-new-dtags', ...folders.flatMap((folder) => ['-Xlinker', `-rpath=${folder}`])];
}

function includeFlags(): string[] {
  const folderOf = (name: string): string => dirname(createRequire(import.meta.url).resolve(`${name}/package.json`));
  // Some builds of Node come without headers. OpenSSL's then come from the system.
  const folders = [folderOf('node-addon-api'), NODE_HEADERS, join(folderOf('node-api-headers'), 'include')];
  return ['-I.', ...folders.flatMap((folder) => ['-isystem', folder])];
}

/** The target appears whole or not at all. */
async function produce(target: string, args: readonly string[]): Promise<void> {
  const partial = `${target}.${randomUUID()}`;
  mkdirSync(dirname(target), { recursive: true });
  await runTool(compilerName(), [...args, '-o', partial]);
  renameSync(partial, target);
}

/** How a part is made: what is compiled with which flags, and how the objects are linked. */
interface BuildSteps {
  /** Changes with the sources, the flags and the compiler. */
  stamp: string;
  /** Compiles the objects that `workspace` lacks. Resolves to the arguments that link them all. */
  compile(workspace: string): Promise<string[]>;
}

export async function ingredientsOf(part: Part, variant: Variant, log?: Log): Promise<Ingredients> {
  const libraries = await libraryFlags(part, variant);
  if (part === 'preload') {
    const sources = [await writePreloadSource(libraries)];
    return { sources, exports: 'preload/exports.map', libraries: [await buildPart('library', log), ...libraries] };
  }
  const exports = part === 'core' ? 'binding/exports.map' : 'api/exports.map';
  return { sources: sourcesOf(part), exports, libraries };
}

export async function buildStepsOf(
  { sources, exports, libraries = [] }: Ingredients,
  variant: Variant,
): Promise<BuildSteps> {
  const toolchain = await runTool(compilerName(), ['--version']);
  // A sanitizer's report needs only function names and line numbers, and -g1 compiles faster than -g.
  const sanitize = variant.sanitizers
    ? [`-fsanitize=${variant.sanitizers}`, '-fno-sanitize-recover=all', '-O1', '-g1']
    : [];
  const flags = [
    ...COMPILE_FLAGS,
    ...sanitize,
    ...(process.env.SEALRING_WERROR === '1' ? ['-Werror'] : []),
    ...libraries.filter((flag) => /^-[ID]/.test(flag)),
  ];
  const units = sources.map((source) => ({
    source,
    object: `objects/${digestOf(toolchain, flags, textOf(source))}.o`,
  }));
  const linkFlags = [
    ...LINK_FLAGS,
    '-Xlinker',
    `--version-script=${join(NATIVE, exports)}`,
    ...sanitize,
    ...libraries,
    '-ldl',
    '-lrt',
  ];

  const compile = async (workspace: string): Promise<string[]> => {
    const missing = units.filter(({ object }) => !existsSync(join(workspace, object)));
    const work = async (): Promise<void> => {
      for (let unit = missing.shift(); unit; unit = missing.shift()) {
        await produce(join(workspace, unit.object), [...flags, ...includeFlags(), '-c', unit.source]);
      }
    };
    await Promise.all(Array.from({ length: Math.min(8, usableCoreCount()) }, work));
    return [...units.map(({ object }) => join(workspace, object)), ...linkFlags];
  };
  return { stamp: digestOf(units, libraries, sanitize, exports), compile };
}

/** Builds `name` in a workspace, unless it is up to date there. Resolves to its path. */
export async function buildBinary(name: string, ingredients: Ingredients, announce?: () => void): Promise<string> {
  const { stamp, compile } = await buildStepsOf(ingredients, variantOf());
  const isCurrent = (binary: string): boolean =>
    existsSync(binary) && existsSync(`${binary}.stamp`) && readFileSync(`${binary}.stamp`, 'utf8') === stamp;
  const make = async (binary: string, workspace: string): Promise<void> => {
    announce?.();
    await produce(binary, await compile(workspace));
    writeFileSync(`${binary}.stamp`, stamp);
  };
  return buildOnce(name, make, isCurrent);
}

/** Builds the variant of `part` that the environment asks for, unless it is bundled or up to date. Resolves to its path. */
export async function buildPart(part: Part, log?: Log, variant = variantOf()): Promise<string> {
  const { path, misfit } = findPrebuilt(part, variant);
  if (path) return path;
  try {
    const line = `building ${TITLES[part]}${isForOneMpi(part) ? ` with ${variant.mpicc}` : ''} (once)`;
    const announce = (): void => log?.(misfit ? `${misfit}; ${line}` : line);
    return await buildBinary(binaryName(part, variant), await ingredientsOf(part, variant, log), announce);
  } catch (cause) {
    if (!(cause instanceof ToolFailure)) throw cause;
    const missing = missingForPart(part === 'library' ? 'core' : part === 'preload' ? 'mpi' : part);
    // An image may keep what was built and drop the compiler.
    const earlier = missing.length > 0 && findBuilt(binaryName(part, variant));
    if (earlier) return earlier;
    const reason = missing.length > 0 ? installAdvice(missing) : cause.message;
    const failure = `cannot build ${TITLES[part]}: ${reason}`;
    throw new SealringError('ERR_CONFIG', misfit ? `${misfit}; ${failure}` : failure, { cause });
  }
}

/** Builds the core in both its forms, and each plug-in whose library is installed. Resolves to their paths. */
export async function buildAllParts(log?: Log): Promise<Map<Part, string>> {
  // An image that has dropped its compiler may have only Node's form, which is all that its scripts need.
  const library = canBuild('core') ? ['library' as const] : [];
  const parts: Part[] = ['core', ...library, ...PLUGINS.filter((plugin) => canUsePlugin(plugin))];
  const paths = new Map<Part, string>();
  for (const part of parts) paths.set(part, await buildPart(part, log));
  return paths;
}
