/** The core that `npm pack` bundles, so that a host needs no compiler. scripts/prebuild/ makes it. */

import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { type Part, sourcesDigest, type Variant } from './variant.js';
import { PACKAGE_ROOT } from './workspace.js';

export const PREBUILT: string = join(PACKAGE_ROOT, 'prebuilt');

/** The parts that are bundled, with their files. */
export const BUNDLED: Partial<Record<Part, string>> = { core: 'core.node', library: 'libsealring.so' };

/** ipsec-mb's fastest AES-GCM, which both parts load. */
export const BUNDLED_IPSEC_MB: string = join(PREBUILT, 'ipsec-mb.so');

/** What was bundled. It lies beside the binary, as `core.json`. */
export interface PrebuiltFacts {
  arch: string;
  /** The oldest version that has every symbol the binary needs. */
  glibc: string;
  sources: string;
}

/** A loader that ignores symbol versions would take the binary, and fail later. */
function usesMusl(): boolean {
  return existsSync('/proc/self/maps') && readFileSync('/proc/self/maps', 'utf8').includes('/ld-musl-');
}

/** The bundled part if it fits this host, and otherwise why not. The library fits wherever the core loads. */
export function findPrebuilt(part: Part, { sanitizers }: Variant): { path?: string; misfit?: string } {
  const [path, factsFile] = [join(PREBUILT, 'core.node'), join(PREBUILT, 'core.json')];
  const file = BUNDLED[part];
  if (!file || sanitizers || !existsSync(factsFile)) return {};
  const { arch, glibc, sources }: PrebuiltFacts = JSON.parse(readFileSync(factsFile, 'utf8'));
  if (sources !== sourcesDigest()) return { misfit: 'the bundled core was built from other sources' };
  const madeFor = `the bundled core is for ${arch} with glibc ${glibc} or later`;
  if (arch !== process.arch) return { misfit: `${madeFor}, and this host is ${process.arch}` };
  if (usesMusl()) return { misfit: `${madeFor}, and this host has musl` };
  try {
    createRequire(import.meta.url)(path);
    return { path: join(PREBUILT, file) };
  } catch (error) {
    return { misfit: `${madeFor}, and did not load (${(error as Error).message})` };
  }
}
