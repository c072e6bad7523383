/** Which builds of the core and the plug-ins the environment asks for, and where they lie. */

import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { SealringError } from '../common/errors.js';
import { PACKAGE_ROOT } from './workspace.js';

export const NATIVE: string = join(PACKAGE_ROOT, 'native');

/**
 * `core` is the core with Node's binding, and `library` is the core for other programs. Neither links a transport's
 * library. Each plug-in links one, and is built against the copy on this host. So is `preload`, which
 * seals MPI programs through `library`.
 */
export type Part = 'core' | 'library' | 'preload' | Plugin;
export const PLUGINS = ['mpi', 'ucx'] as const;
export type Plugin = (typeof PLUGINS)[number];

export const isForOneMpi = (part: Part): boolean => part === 'mpi' || part === 'preload';

const OPTIONAL_LIBRARIES: readonly string[] = ['ipsec-mb', ...PLUGINS];

export interface Variant {
  readonly mpicc: string;
  readonly without: readonly string[];
  /** As `-fsanitize` takes it. */
  readonly sanitizers: string | undefined;
}

export const digestOf = (...parts: unknown[]): string =>
  createHash('sha256').update(JSON.stringify(parts)).digest('hex');

/** The sources and headers, relative to NATIVE. */
export function nativeFiles(): string[] {
  return readdirSync(NATIVE, { recursive: true, encoding: 'utf8' })
    .filter((file) => /\.(cc|h)$/.test(file))
    .sort();
}

export function variantOf(env: NodeJS.ProcessEnv = process.env): Variant {
  const without = (env.SEALRING_WITHOUT ?? '').split(',').filter(Boolean);
  const unknown = without.find((name) => !OPTIONAL_LIBRARIES.includes(name));
  if (unknown) {
    throw new SealringError(
      'ERR_CONFIG',
      `SEALRING_WITHOUT names ${unknown}; it takes ${OPTIONAL_LIBRARIES.join(', ')}`,
    );
  }
  return { mpicc: env.MPICC || 'mpicc', without, sanitizers: env.SEALRING_SANITIZE || undefined };
}

let knownDigest: string | undefined;

/** Tells a build of these sources from a build of any others. */
export function sourcesDigest(): string {
  knownDigest ??= digestOf(nativeFiles().map((file) => readFileSync(join(NATIVE, file), 'utf8'))).slice(0, 16);
  return knownDigest;
}

/** A part's path within a workspace. It depends on the sources, so a build of other sources is never loaded. */
export function binaryName(part: Part, { mpicc, sanitizers }: Variant): string {
  const label = part === 'mpi' ? basename(mpicc).replace(/[^\w.-]/g, '_') : part;
  // The preload library holds the path of its helper, and several installations may share the user's cache.
  const installation = part === 'preload' ? [PACKAGE_ROOT] : [];
  const digest = digestOf(isForOneMpi(part) && mpicc, sanitizers, process.arch, ...installation);
  return `${label}-${digest.slice(0, 8)}/sealring-${sourcesDigest()}.${part === 'core' ? 'node' : 'so'}`;
}
