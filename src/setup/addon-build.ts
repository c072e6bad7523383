/** Compiles native/ with the C++ compiler alone: node-gyp would need Python, and a download of Node's headers. */

import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { availableParallelism } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { split } from 'shlex';
import { SealringError } from '../backend/errors.js';
import { type OptionalLibrary, PACKAGE_ROOT, type Variant, variantOf } from './variant.js';

const NATIVE = join(PACKAGE_ROOT, 'native');

const COMPILE_FLAGS = [
  ...['-std=c++20', '-O3', '-fPIC', '-fvisibility=hidden', '-pthread', '-Wall', '-Wextra'],
  // Every processor must round alike, so no fused multiply-add; and selects on floats must vectorise.
  ...['-ffp-contract=off', '-fno-trapping-math'],
  ...['-DNAPI_VERSION=8', '-DNAPI_CPP_EXCEPTIONS'],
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
    throw new SealringError('ERR_CONFIG', `cannot build the addon: ${reason}`, { cause });
  }
}

/** A source file with all of our headers that it includes. */
function textOf(file: string, seen = new Set<string>()): string {
  if (seen.has(file)) return '';
  seen.add(file);
  const text = readFileSync(join(NATIVE, file), 'utf8');
  return text + Array.from(text.matchAll(/^#include "(.+)"/gm), ([, header]) => textOf(header, seen)).join('');
}

const digestOf = (...parts: unknown[]): string => createHash('sha256').update(JSON.stringify(parts)).digest('hex');

async function findLibraries(compiler: string, variant: Variant): Promise<(typeof LIBRARIES)[OptionalLibrary][]> {
  const found = [];
  for (const [name, library] of Object.entries(LIBRARIES)) {
    if (variant.without.includes(name as OptionalLibrary)) continue;
    const probe = run(compiler, ['-M', '-x', 'c++', '-include', library.header, '/dev/null']);
    if (await probe.catch(() => '')) found.push(library);
  }
  return found;
}

/** Builds the variant that the environment asks for, unless it is up to date. Resolves to the addon's path. */
export async function buildAddon({ log }: { log?: (line: string) => void } = {}): Promise<string> {
  const variant = variantOf();
  const compiler = process.env.CXX || 'c++';
  const mpiFlags = split(await run(variant.mpicc, ['-show'])).slice(1);
  const libraries = await findLibraries(compiler, variant);
  const sanitize = variant.sanitizers
    ? [`-fsanitize=${variant.sanitizers}`, '-fno-sanitize-recover=all', '-O1', '-g']
    : [];
  const includes = [
    dirname(createRequire(import.meta.url).resolve('node-addon-api/package.json')),
    join(dirname(process.execPath), '../include/node'),
  ].flatMap((folder) => ['-isystem', folder]);
  const toolchain = await run(compiler, ['--version']);

  // Each file gets only the flags that it needs, so that variants share most of their objects.
  const sources = readdirSync(NATIVE, { recursive: true, encoding: 'utf8' }).filter((file) => file.endsWith('.cc'));
  const units = sources.sort().map((source) => {
    const text = textOf(source);
    const flags = [
      ...COMPILE_FLAGS,
      ...sanitize,
      ...(process.env.SEALRING_WERROR === '1' ? ['-Werror'] : []),
      ...libraries.filter(({ define }) => text.includes(define)).map(({ define }) => `-D${define}`),
      ...(text.includes('<mpi.h>') ? mpiFlags.filter((flag) => /^-[ID]/.test(flag)) : []),
    ];
    return { source, flags, object: join(PACKAGE_ROOT, 'build/objects', `${digestOf(toolchain, flags, text)}.o`) };
  });
  const linkFlags = [...sanitize, ...mpiFlags, ...libraries.flatMap(({ link }) => link)];
  const stamp = digestOf(units, linkFlags);
  const stampPath = `${variant.addonPath}.stamp`;
  if (existsSync(variant.addonPath) && existsSync(stampPath) && readFileSync(stampPath, 'utf8') === stamp) {
    return variant.addonPath;
  }

  log?.(`building the addon with ${variant.mpicc}`);
  const produce = async (target: string, args: string[]): Promise<void> => {
    mkdirSync(dirname(target), { recursive: true });
    await run(compiler, [...args, '-o', `${target}.${process.pid}`]);
    renameSync(`${target}.${process.pid}`, target);
  };
  const missing = units.filter(({ object }) => !existsSync(object));
  const compile = async (): Promise<void> => {
    for (let unit = missing.shift(); unit; unit = missing.shift()) {
      await produce(unit.object, [...unit.flags, '-I.', ...includes, '-c', unit.source]);
    }
  };
  await Promise.all(Array.from({ length: Math.min(8, availableParallelism()) }, compile));
  await produce(variant.addonPath, [
    '-shared',
    '-pthread',
    ...units.map(({ object }) => object),
    ...linkFlags,
    '-ldl',
    '-lrt',
  ]);
  writeFileSync(stampPath, stamp);
  return variant.addonPath;
}
