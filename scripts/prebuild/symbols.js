// Reads which versions of glibc's symbols a binary needs, with the objdump that comes with the compiler.
import { execFileSync } from 'node:child_process';

export const isNewer = (version, other) => version.localeCompare(other, 'en', { numeric: true }) > 0;

const objdump = (flag, path) =>
  execFileSync('objdump', [flag, path], { encoding: 'utf8', env: { ...process.env, LC_ALL: 'C' }, maxBuffer: 2 ** 26 });

/** The functions and variables with a glibc version that a binary defines or, at address 0, needs. */
export function glibcSymbols(path) {
  const lines = objdump('-T', path).matchAll(/^(\w+) .*\(?GLIBC_([\d.]+)\)? +(\S+)$/gm);
  return Array.from(lines, ([, address, version, name]) => ({ address, version, name }));
}

/** The libraries that a binary needs, and the newest version that it needs of each family, such as `GLIBC`. */
export function needsOf(path) {
  const headers = objdump('-p', path);
  const versions = {};
  for (const [, family, version] of headers.matchAll(/^ +0x\w+ 0x\w+ \d+ (\w+?)_([\d.]+)$/gm)) {
    if (isNewer(version, versions[family] ?? '0')) versions[family] = version;
  }
  // Newer linkers can pack relocations in a way that only glibc 2.36 reads.
  if (headers.includes('GLIBC_ABI_DT_RELR') && isNewer('2.36', versions.GLIBC)) versions.GLIBC = '2.36';
  return { libraries: Array.from(headers.matchAll(/NEEDED +(\S+)/g), ([, name]) => name), versions };
}
