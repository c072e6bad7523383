// Makes the wheel: python/sealring, with the npm package and its dependencies inside, so that a user needs only Node.
//   npm run pack:python [-- --pack-destination FOLDER]
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { zipSync } from 'fflate';

const { values: flags } = parseArgs({
  options: {
    'pack-destination': { type: 'string', default: '.' },
    // One that `npm pack` has made already.
    tarball: { type: 'string' },
  },
});
const repository = fileURLToPath(new URL('..', import.meta.url));
const readJson = (path) => JSON.parse(readFileSync(path, 'utf8'));
const MACHINES = { x64: 'x86_64', arm64: 'aarch64' };

/** By their path in the wheel. @type {Map<string, { bytes: Buffer, mode: number }>} */
const files = new Map();
const addText = (path, lines) => files.set(path, { bytes: Buffer.from(`${lines.join('\n')}\n`), mode: 0o100644 });

function addFolder(folder, place) {
  for (const name of readdirSync(folder, { recursive: true, encoding: 'utf8' }).sort()) {
    const status = statSync(join(folder, name));
    // The lock file lists a nested dependency by itself.
    if (!status.isFile() || name.split('/').includes('node_modules')) continue;
    files.set(`${place}/${name}`, { bytes: readFileSync(join(folder, name)), mode: status.mode });
  }
}

function unpackTarball(scratch) {
  if (!flags.tarball) {
    execFileSync('npm', ['pack', '--silent', '--pack-destination', scratch], { cwd: repository, stdio: [0, 2, 2] });
  }
  execFileSync('tar', ['-xzf', resolve(flags.tarball ?? join(scratch, readdirSync(scratch)[0])), '-C', scratch]);
  return join(scratch, 'package');
}

/** The metadata of the "binary distribution format". Gives the wheel's name. */
function describe(npmPackage) {
  const { name, version, description, license } = readJson(join(npmPackage, 'package.json'));
  const { arch, glibc } = readJson(join(npmPackage, 'prebuilt/core.json'));
  const tag = `py3-none-manylinux_${glibc.split('.').slice(0, 2).join('_')}_${MACHINES[arch]}`;
  const info = `${name}-${version}.dist-info`;
  addText(`${info}/METADATA`, [
    ...['Metadata-Version: 2.1', `Name: ${name}`, `Version: ${version}`, `Summary: ${description}`],
    ...[`License: ${license}`, 'Requires-Python: >=3.10', 'Requires-Dist: torch>=2.6'],
  ]);
  addText(`${info}/WHEEL`, ['Wheel-Version: 1.0', `Generator: ${name}`, 'Root-Is-Purelib: false', `Tag: ${tag}`]);
  addText(`${info}/entry_points.txt`, ['[console_scripts]', 'sealring = sealring.__main__:main']);
  addText(`${info}/LICENSE`, [readFileSync(join(npmPackage, 'LICENSE'), 'utf8').trimEnd()]);
  const recordOf = ([path, { bytes }]) =>
    `"${path}",sha256=${createHash('sha256').update(bytes).digest('base64url')},${bytes.length}`;
  addText(`${info}/RECORD`, [...Array.from(files, recordOf), `${info}/RECORD,,`]);
  return `${name}-${version}-${tag}.whl`;
}

const scratch = mkdtempSync(join(tmpdir(), 'sealring-wheel-'));
try {
  const npmPackage = unpackTarball(scratch);
  addFolder(join(npmPackage, 'python/sealring'), 'sealring');
  addFolder(npmPackage, 'sealring/_npm');
  for (const [path, entry] of Object.entries(readJson(join(repository, 'package-lock.json')).packages)) {
    const isNeeded = path !== '' && !entry.dev && !entry.optional && !entry.devOptional && !entry.peer;
    if (isNeeded) addFolder(join(repository, path), `sealring/_npm/${path}`);
  }
  const wheel = resolve(flags['pack-destination'], describe(npmPackage));
  const UNIX = 3;
  const entries = Array.from(files, ([path, { bytes, mode }]) => [path, [bytes, { os: UNIX, attrs: mode << 16 }]]);
  mkdirSync(flags['pack-destination'], { recursive: true });
  writeFileSync(wheel, zipSync(Object.fromEntries(entries)));
  console.log(wheel);
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
