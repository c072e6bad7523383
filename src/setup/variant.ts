/** Which build of the addon the environment asks for, and where it lies. */

import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { SealringError } from '../common/errors.js';
import { PACKAGE_ROOT } from './workspace.js';

export const NATIVE: string = join(PACKAGE_ROOT, 'native');

const OPTIONAL_LIBRARIES = ['ipsec-mb', 'ucx'] as const;
export type OptionalLibrary = (typeof OPTIONAL_LIBRARIES)[number];

export interface Variant {
  readonly mpicc: string;
  readonly without: readonly OptionalLibrary[];
  /** As `-fsanitize` takes it. */
  readonly sanitizers: string | undefined;
  /** Its path within a workspace. It depends on the sources, so a build of other sources is never loaded. */
  readonly addonName: string;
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
  const mpicc = env.MPICC || 'mpicc';
  const unwanted = (env.SEALRING_WITHOUT ?? '').split(',').filter(Boolean);
  const unknown = unwanted.find((name) => !OPTIONAL_LIBRARIES.some((library) => library === name));
  if (unknown) {
    throw new SealringError(
      'ERR_CONFIG',
      `SEALRING_WITHOUT names ${unknown}; it takes ${OPTIONAL_LIBRARIES.join(', ')}`,
    );
  }
  const without = OPTIONAL_LIBRARIES.filter((library) => unwanted.includes(library));
  const sanitizers = env.SEALRING_SANITIZE || undefined;
  const digest = digestOf(mpicc, without, sanitizers, process.arch);
  const sources = digestOf(nativeFiles().map((file) => readFileSync(join(NATIVE, file), 'utf8')));
  const folder = `${basename(mpicc).replace(/[^\w.-]/g, '_')}-${digest.slice(0, 8)}`;
  return { mpicc, without, sanitizers, addonName: `${folder}/sealring-${sources.slice(0, 16)}.node` };
}
