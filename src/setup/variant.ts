/** Which build of the addon the environment asks for, and where it lies. */

import { createHash } from 'node:crypto';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { SealringError } from '../backend/errors.js';

export const PACKAGE_ROOT: string = fileURLToPath(new URL('../..', import.meta.url));

const OPTIONAL_LIBRARIES = ['ipsec-mb', 'ucx'] as const;
export type OptionalLibrary = (typeof OPTIONAL_LIBRARIES)[number];

export interface Variant {
  readonly mpicc: string;
  readonly without: readonly OptionalLibrary[];
  /** As `-fsanitize` takes it. */
  readonly sanitizers: string | undefined;
  readonly addonPath: string;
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
  const digest = createHash('sha256')
    .update(JSON.stringify([mpicc, without, sanitizers, process.arch]))
    .digest('hex');
  const folder = `${basename(mpicc).replace(/[^\w.-]/g, '_')}-${digest.slice(0, 8)}`;
  return { mpicc, without, sanitizers, addonPath: join(PACKAGE_ROOT, 'build', folder, 'sealring.node') };
}
