/** Compiles native/ with the C++ compiler alone: node-gyp would need Python, and a download of Node's headers. */

import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { availableParallelism } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { split } from 'shlex';
import { SealringError } from '../common/errors.js';
import { installAdvice, missingNeeds, NODE_HEADERS } from './system-packages.js';
import { digestOf, NATIVE, nativeFiles, type OptionalLibrary, type Variant, variantOf } from './variant.js';
import { buildOnce, type Log } from './workspace.js';

const COMPILE_FLAGS = [
  ...['-std=c++20', '-O3', '-fPIC', '-fvisibility=hidden', '-pthread', '-Wall', '-Wextra'],
  // Every processor must round alike, so no fused multiply-add; and selects on floats must vectorise.
  ...['-ffp-contract=off', '-fno-trapping-math'],
  // A worker that is being terminated takes no exception, and one thrown at it would abort the process.
  ...['-DNAPI_VERSION=8', '-DNAPI_CPP_EXCEPTIONS', '-DNODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS'],
];

const LIBRARIES: Record<OptionalLibrary, { header: string; define: string; link: string[] }> = {
  ucx: { header: 'ucp/api/ucp.h', define: 'SEALRING_HAS_UCX', link: ['-lucp', '-lucs'] },
  'ipsec-mb': { header: 'intel-ipsec-mb.h', define: 'SEALRING_HAS_IPSEC_MB', link: ['-lIPSec_MB'] },
};

async function run(program: string, args: readonly string[]): Promise<string> {
  try {
    return (await promisify(execFile)(program, args, { cwd: NATIVE, maxBuffer: 2 ** 26 })).stdout;
  } catch (cause) {
    const { code, stderr } = cause as { code?: string; stderr?: string };
    const reason = code === 'ENOENT' ? `${program} was not found` : `${program} failed:\n${stderr}`;
    const missing = missingNeeds(['build']);
    const advice = code === 'ENOENT' ? `${reason}; ${installAdvice(missing)}` : installAdvice(missing);
    throw new SealringError('ERR_CONFIG', `cannot build the addon: ${missing.length > 0 ? advice : reason}`, { cause });
  }
}

/** A source file with all of our headers that it includes. */
function textOf(file: string, seen = new Set<string>()): string {
  if (seen.has(file)) return '';
  seen.add(file);
  const text = readFileSync(join(NATIVE, file), 'utf8');
  return text + Array.from(text.matchAll(/^#include "(.+)"/gm), ([, header]) => textOf(header, seen)).join('');
}

async function findLibraries(compiler: string, variant: Variant): Promise<(typeof LIBRARIES)[OptionalLibrary][]> {
  const found = [];
  for (const [name, library] of Object.entries(LIBRARIES)) {
    if (variant.without.includes(name as OptionalLibrary)) continue;
    const probe = run(compiler, ['-M', '-x', 'c++', '-include', library.header, '/dev/null']);
    if (await probe.catch(() => '')) found.push(library);
  }
  return found;
}

function includeFlags(): string[] {
  const folderOf = (name: string): string => dirname(createRequire(import.meta.url).resolve(`${name}/package.json`));
  // Some builds of Node come without headers. OpenSSL's then come from the system.
  const folders = [folderOf('node-addon-api'), NODE_HEADERS, join(folderOf('node-api-headers'), 'include')];
  return ['-I.', ...folders.flatMap((folder) => ['-isystem', folder])];
}

/** The target appears whole or not at all. */
async function produce(compiler: string, target: string, args: readonly string[]): Promise<void> {
  const partial = `${target}.${randomUUID()}`;
  mkdirSync(dirname(target), { recursive: true });
  await run(compiler, [...args, '-o', partial]);
  renameSync(partial, target);
}

/** Builds the variant that the environment asks for, unless it is up to date. Resolves to the addon's path. */
export async function buildAddon({ log }: { log?: Log } = {}): Promise<string> {
  const variant = variantOf();
  const compiler = process.env.CXX || 'c++';
  const mpiFlags = split(await run(variant.mpicc, ['-show'])).slice(1);
  const libraries = await findLibraries(compiler, variant);
  const sanitize = variant.sanitizers
    ? [`-fsanitize=${variant.sanitizers}`, '-fno-sanitize-recover=all', '-O1', '-g']
    : [];
  const toolchain = await run(compiler, ['--version']);

  // Each file gets only the flags that it needs, so that variants share most of their objects.
  const sources = nativeFiles().filter((file) => file.endsWith('.cc'));
  const units = sources.map((source) => {
    const text = textOf(source);
    const flags = [
      ...COMPILE_FLAGS,
      ...sanitize,
      // The binding holds objects of V8, which is built without the type information that this check reads.
      ...(variant.sanitizers?.includes('undefined') && source.startsWith('binding/') ? ['-fno-sanitize=vptr'] : []),
      ...(process.env.SEALRING_WERROR === '1' ? ['-Werror'] : []),
      ...libraries.filter(({ define }) => text.includes(define)).map(({ define }) => `-D${define}`),
      ...(text.includes('<mpi.h>') ? mpiFlags.filter((flag) => /^-[ID]/.test(flag)) : []),
    ];
    return { source, flags, object: `objects/${digestOf(toolchain, flags, text)}.o` };
  });
  const linkFlags = [...sanitize, ...mpiFlags, ...libraries.flatMap(({ link }) => link)];
  const stamp = digestOf(units, linkFlags);
  const isCurrent = (addon: string): boolean =>
    existsSync(addon) && existsSync(`${addon}.stamp`) && readFileSync(`${addon}.stamp`, 'utf8') === stamp;

  const make = async (addon: string, workspace: string): Promise<void> => {
    log?.(`building the addon with ${variant.mpicc} (once)`);
    const missing = units.filter(({ object }) => !existsSync(join(workspace, object)));
    const compile = async (): Promise<void> => {
      for (let unit = missing.shift(); unit; unit = missing.shift()) {
        await produce(compiler, join(workspace, unit.object), [...unit.flags, ...includeFlags(), '-c', unit.source]);
      }
    };
    await Promise.all(Array.from({ length: Math.min(8, availableParallelism()) }, compile));
    const objects = units.map(({ object }) => join(workspace, object));
    await produce(compiler, addon, ['-shared', '-pthread', ...objects, ...linkFlags, '-ldl', '-lrt']);
    writeFileSync(`${addon}.stamp`, stamp);
  };
  return buildOnce(variant.addonName, make, isCurrent);
}
