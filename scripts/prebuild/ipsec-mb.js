// Bundles ipsec-mb's AES-GCM for processors with vector AES, from a static library, with its licence.
// On other processors OpenSSL is about as fast.
import { execFileSync } from 'node:child_process';
import { copyFileSync, existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { BUNDLED_IPSEC_MB, PREBUILT } from '../../dist/setup/prebuilt.js';
import { installAdvice, installWithApt, missingNeeds } from '../../dist/setup/system-packages.js';
import { compilerName } from '../../dist/setup/tools.js';
import { PACKAGE_ROOT } from '../../dist/setup/workspace.js';

export const INSTALLED_LICENCE = '/usr/share/doc/libipsec-mb-dev/copyright';
/** Where scripts/fetch-ipsec-mb.js keeps a release that is newer than the system's. */
export const DOWNLOADED = {
  archive: join(PACKAGE_ROOT, '.tools/ipsec-mb/libIPSec_MB.a'),
  licence: join(PACKAGE_ROOT, '.tools/ipsec-mb/copyright'),
};
/** The functions that native/crypto/ipsec_mb.cc looks up. */
const USED = /(?<= T )aes_gcm_((pre|init)_(128|256)|(enc|dec)_(128|256)_(update|finalize))_vaes_avx(2|512)$/gm;

const run = (program, args) => execFileSync(program, args, { encoding: 'utf8', maxBuffer: 2 ** 26 });

function findLibrary() {
  if (existsSync(DOWNLOADED.licence)) return DOWNLOADED;
  if (missingNeeds(['pack']).length > 0) installWithApt(missingNeeds(['pack']), console.error);
  if (missingNeeds(['pack']).length > 0) return undefined;
  return { archive: run(compilerName(), ['-print-file-name=libIPSec_MB.a']).trim(), licence: INSTALLED_LICENCE };
}

/** Gives the paths of the binaries that it made: one, or none with a warning. */
export function bundleIpsecMb(scratch) {
  if (process.arch !== 'x64') return [];
  const library = findLibrary();
  if (!library) {
    console.error(`sealring: this package will lack the fast cipher; ${installAdvice(missingNeeds(['pack']))}`);
    return [];
  }
  const { archive, licence } = library;
  mkdirSync(PREBUILT, { recursive: true });
  const functions = run('nm', ['--defined-only', archive]).match(USED);
  const exports = join(scratch, 'ipsec-mb.map');
  writeFileSync(exports, `{ global: ${functions.join('; ')}; local: *; };`);
  run(compilerName(), [
    ...['-shared', ...functions.map((name) => `-Wl,-u,${name}`), archive, '-s', '-o', BUNDLED_IPSEC_MB],
    ...['-Xlinker', `--version-script=${exports}`, '-Wl,--gc-sections,--as-needed,-z,defs,-z,now,-z,noexecstack'],
  ]);
  copyFileSync(licence, join(PREBUILT, 'ipsec-mb.LICENSE'));
  return [BUNDLED_IPSEC_MB];
}
