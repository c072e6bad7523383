// Makes prebuilt/, the core that `npm pack` bundles, with the system's compiler or with CXX.
// It aims at the glibc that Node's own binaries need, and records the floor that the binary really has.
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { buildStepsOf, ingredientsOf } from '../../dist/setup/addon-build.js';
import { BUNDLED, PREBUILT } from '../../dist/setup/prebuilt.js';
import { compilerName } from '../../dist/setup/tools.js';
import { sourcesDigest, variantOf } from '../../dist/setup/variant.js';
import { PACKAGE_ROOT } from '../../dist/setup/workspace.js';
import { bundleIpsecMb } from './ipsec-mb.js';
import { glibcSymbols, isNewer, needsOf } from './symbols.js';

const WANTED_GLIBC = '2.28';
/** Before 2.34, glibc kept threads, `dlopen` and `shm_open` in libraries of their own. Later ones keep the names. */
const FORMER_HOMES = ['libpthread.so.0', 'libdl.so.2', 'librt.so.1'];
/** glibc's own, and the unwinder that Node loads too. */
const ALWAYS_PRESENT = /^(lib(c|m|pthread|dl|rt|gcc_s)\.so|ld-linux)/;

const cxx = (args, input) => execFileSync(compilerName(), args, { input, encoding: 'utf8' });
const beside = (name) => fileURLToPath(new URL(name, import.meta.url));
const binaries = Object.values(BUNDLED).map((file) => join(PREBUILT, file));
const tooNew = (binary) => glibcSymbols(binary).filter(({ version }) => isNewer(version, WANTED_GLIBC));

/**
 * glibc gave a new version to each function that it moved between its libraries. Linking against empty libraries that
 * define those names without versions leaves the choice to the host's loader. That is sound only where the old and
 * the new version are the same code, which their addresses show.
 */
function writeStubs(binary, folder) {
  const libc = glibcSymbols(cxx(['-print-file-name=libc.so.6']).trim());
  const moved = tooNew(binary).filter(({ name }) => {
    const versions = libc.filter((symbol) => symbol.name === name);
    const isOldToo = versions.some(({ version }) => !isNewer(version, WANTED_GLIBC));
    return isOldToo && versions.every(({ address }) => address === versions[0].address);
  });
  const source = moved.map(({ name }) => `void ${name}() {}`).join('\n');
  return FORMER_HOMES.map((name) => {
    const flags = ['-x', 'c', '-w', '-fPIC', '-shared', '-nostdlib', `-Wl,-soname,${name}`];
    cxx([...flags, '-', '-o', join(folder, name)], source);
    return join(folder, name);
  });
}

const link = (binary, objects, stubs) =>
  cxx([
    ...['-O2', '-fPIC', beside('old_glibc.cc')],
    ...['-Wl,--push-state,--no-as-needed', ...stubs, '-Wl,--pop-state', ...objects],
    // A private libstdc++ asks nothing of the host's. Binding at once makes a missing symbol fail the load, not a job.
    ...['-static-libstdc++', '-Wl,--gc-sections', '-Wl,-z,now', '-s', '-o', binary],
  ]);

rmSync(PREBUILT, { recursive: true, force: true });
mkdirSync(PREBUILT);
const scratch = mkdtempSync(join(tmpdir(), 'sealring-prebuild-'));
try {
  for (const [index, part] of Object.keys(BUNDLED).entries()) {
    const steps = await buildStepsOf(await ingredientsOf(part, variantOf({})), variantOf({}));
    const objects = await steps.compile(join(PACKAGE_ROOT, 'build'));
    link(binaries[index], objects, []);
    link(binaries[index], objects, writeStubs(binaries[index], scratch));
  }
  binaries.push(...bundleIpsecMb(scratch));
} finally {
  rmSync(scratch, { recursive: true });
}

const needs = binaries.map(needsOf);
const libraries = needs.flatMap((each) => each.libraries);
const { versions } = needs.reduce((a, b) => (isNewer(b.versions.GLIBC ?? '0', a.versions.GLIBC) ? b : a));
const strangers = libraries.filter((name) => !ALWAYS_PRESENT.test(name));
if (strangers.length > 0) throw new Error(`the core must not need ${strangers.join(', ')}`);
const newer = binaries.flatMap(tooNew).map(({ name }) => name);
// What is linked without a version has only been shown to exist in the wanted one.
const glibc = isNewer(versions.GLIBC, WANTED_GLIBC) ? versions.GLIBC : WANTED_GLIBC;
writeFileSync(join(PREBUILT, 'core.json'), JSON.stringify({ arch: process.arch, glibc, sources: sourcesDigest() }));
console.error(
  `sealring: the bundled core is for ${process.arch} with glibc ${glibc} and libgcc ${versions.GCC} or later`,
);
if (newer.length > 0) {
  console.error(
    `sealring: for glibc ${WANTED_GLIBC}, pack on an older system or with another CXX: it lacks ${newer.join(', ')}`,
  );
}
