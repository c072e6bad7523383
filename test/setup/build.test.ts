import { execFileSync } from 'node:child_process';
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  renameSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { isNewer, needsOf } from '../../scripts/prebuild/symbols.js';
import { localCore } from '../../src/backend/core/binding.js';
import { findProgram } from '../../src/launch/programs.js';
import { scratchFolder } from '../launch/fixtures.js';
import { canEmulate } from '../support/cluster.js';
import { ROOT, runCli, runCommand } from '../support/command.js';
import { runRanks } from '../support/ranks.js';

const folder = scratchFolder();

/** A copy of the package that has built nothing. */
function copyPackage(name: string): string {
  const copy = join(folder, name);
  for (const part of ['dist', 'libexec', 'native', 'package.json', 'scripts/prebuild', 'test/ranks']) {
    cpSync(join(ROOT, part), join(copy, part), { recursive: true });
  }
  symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));
  return copy;
}

const { hasVectorAes, vectorInstructions } = localCore().facts;
/** Whether ipsec-mb would be much faster than Node's OpenSSL. */
const OPENSSL_IS_SLOW = hasVectorAes && process.versions.openssl.startsWith('3.0.');

/** The variables of a host that has no ipsec-mb of its own: the loader finds these empty files first. */
function withoutSystemsIpsecMb(): NodeJS.ProcessEnv {
  const hiding = mkdtempSync(join(folder, 'lib'));
  for (const major of [1, 2]) writeFileSync(join(hiding, `libIPSec_MB.so.${major}`), '');
  return { LD_LIBRARY_PATH: hiding };
}

const cli = (copy: string, line: string, env: NodeJS.ProcessEnv) =>
  runCommand([process.execPath, join(copy, 'dist/cli/main.js'), ...line.split(' ')], { cwd: copy, env });

describe('a package that has not been built, in a path with spaces', () => {
  const cache = join(folder, 'my cache');
  let copy: string;

  beforeAll(() => {
    copy = copyPackage('my package');
    // Not even root can make a folder where a file is, so this stands for a read-only package.
    writeFileSync(join(copy, 'build'), '');
    // The objects that the variants share need not be compiled again.
    cpSync(join(ROOT, 'build/objects'), join(cache, 'sealring/objects'), { recursive: true, dereference: true });
  });

  it('is built once by ranks that start together, in the cache, and works without UCX and ipsec-mb', async () => {
    const script = join(copy, 'test/ranks/setup-sum.js');
    const env = { XDG_CACHE_HOME: cache, SEALRING_WITHOUT: 'ucx,ipsec-mb' };
    const { stderr, reports } = await runRanks(script, { layout: '2+1', launcher: 'mpi', env, timeout: 110_000 });
    expect(stderr.match(/building the \w+ \S+/g)?.sort()).toEqual([
      'building the MPI plug-in',
      'building the native core',
    ]);
    expect(reports).toMatchObject(new Array(3).fill({ exact: true, cipherLibraries: ['openssl'] }));
    expect(reports[2]).toHaveProperty('sealed', true);
    expect(reports[0]).not.toHaveProperty('ucx');
    const built = readdirSync(join(cache, 'sealring')).sort();
    expect(built).toEqual([expect.stringMatching(/^core-\w+$/), expect.stringMatching(/^mpicc-\w+$/), 'objects']);

    const withoutCompiler = { ...env, CXX: 'absent' };
    expect(await runCommand([process.execPath, script], { env: withoutCompiler })).toMatchObject({
      exitCode: 0,
      stderr: '',
    });
    expect(await cli(copy, 'setup --quiet --no-trainer', withoutCompiler)).toMatchObject({ exitCode: 0, stderr: '' });

    const doctor = await cli(copy, 'doctor', env);
    expect(doctor.stdout).toMatch(/UCX +(not in use|absent)/);
    if (OPENSSL_IS_SLOW) expect(doctor.stdout).toMatch(/vector AES.*slower.*\n.*libipsec-mb/);

    const core = join(cache, 'sealring', built[0]);
    for (const name of readdirSync(core)) writeFileSync(join(core, name), 'cut');
    expect((await cli(copy, 'run --check-build', env)).stderr).toMatch(
      /damaged: run `rm -r '.*my cache.*' && sealring setup`\n$/,
    );
  });

  it.each(['setup', 'train -np 2', 'bench suite --quick', 'bench mha'])(
    '`%s` asks once for a compiler alone',
    async (line) => {
      const bin = mkdtempSync(join(folder, 'bin'));
      if (line !== 'setup') symlinkSync(findProgram('mpicc'), join(bin, 'mpicc'));
      const { exitCode, stderr } = await cli(copy, line, { PATH: bin, XDG_CACHE_HOME: bin });
      expect(exitCode).toBe(1);
      expect(stderr).toMatch(/^sealring: .*missing: a C\+\+ compiler\.\n.*install g\+\+\n.*install gcc-c\+\+\n$/);
    },
  );
});

describe('a package with the bundled core', () => {
  const noCompiler = { CXX: 'absent', XDG_CACHE_HOME: join(folder, 'unused cache') };
  let copy: string;
  let facts: { glibc: string };

  beforeAll(async () => {
    copy = copyPackage('packed');
    mkdirSync(join(copy, 'build'));
    symlinkSync(join(ROOT, 'build/objects'), join(copy, 'build/objects'));
    symlinkSync(join(ROOT, '.tools'), join(copy, '.tools'));
    const packing = await runCommand([process.execPath, 'scripts/prebuild/index.js'], { cwd: copy, timeout: 110_000 });
    expect(packing.exitCode, packing.stderr).toBe(0);
    facts = JSON.parse(readFileSync(join(copy, 'prebuilt/core.json'), 'utf8'));
  });

  it('needs no libstdc++, and no newer glibc than it says', () => {
    const { libraries, versions } = needsOf(join(copy, 'prebuilt/core.node'));
    expect(libraries.join()).not.toMatch(/stdc|mpi|ucp|IPSec/);
    expect(isNewer(versions.GLIBC, facts.glibc)).toBe(false);
    // Later ones have more functions that 2.28 lacks.
    if (!isNewer(process.report.getReport().header.glibcVersionRuntime, '2.36')) expect(facts.glibc).toBe('2.28');
  });

  it('runs a job with no compiler, passing over an MPI that it cannot build for', async () => {
    const { reports, stderr } = await runRanks(join(copy, 'test/ranks/setup-sum.js'), {
      layout: '2+1',
      launcher: 'direct',
      env: noCompiler,
    });
    expect(reports, stderr).toMatchObject(new Array(3).fill({ exact: true, mpi: 'none' }));
    expect((await cli(copy, 'run -np 2 --dry-run true', noCompiler)).stdout).toContain('SEALRING_RENDEZVOUS');
    expect((await cli(copy, 'run --check-build', noCompiler)).stdout).toMatch(/\[X\] TCP\n +\[ \] MPI\n/);
    expect(await cli(copy, 'setup --quiet --no-trainer', noCompiler)).toMatchObject({ exitCode: 0, stderr: '' });
    expect(readdirSync(join(copy, 'build'))).toEqual(['objects']);
  });

  const hasRelease2 = existsSync(join(ROOT, '.tools/ipsec-mb'));
  it.skipIf(!OPENSSL_IS_SLOW || (vectorInstructions !== 'avx512' && !hasRelease2))(
    'brings the fast cipher along, and without it warns once a host of the slow one',
    async () => {
      const options = { layout: '2+1', launcher: 'direct', env: withoutSystemsIpsecMb() } as const;
      const packed = await runRanks<{ cipherLibraries: string[] }>(join(copy, 'test/ranks/setup-sum.js'), options);
      expect(packed.reports).toMatchObject(new Array(3).fill({ exact: true }));
      expect(packed.stderr).not.toContain('warning');
      for (const { cipherLibraries } of packed.reports) expect(cipherLibraries).toContain('ipsec-mb');
      expect(readFileSync(join(copy, 'prebuilt/ipsec-mb.LICENSE'), 'utf8')).toContain('Intel Corporation');

      const bundled = join(copy, 'prebuilt/ipsec-mb.so');
      renameSync(bundled, `${bundled}.hidden`);
      const bare = await runRanks(join(copy, 'test/ranks/setup-sum.js'), options);
      renameSync(`${bundled}.hidden`, bundled);
      expect(bare.reports).toMatchObject(new Array(3).fill({ exact: true, cipherLibraries: ['openssl'] }));
      expect(bare.stderr.match(/warning: on .*vector AES.*install libipsec-mb/g)).toHaveLength(2);
    },
  );

  it("works with plug-ins, which use the host's libstdc++", async () => {
    const script = join(copy, 'test/ranks/setup-sum.js');
    const { reports, stderr } = await runRanks(script, {
      layout: '2+1',
      launcher: 'mpi',
      env: { SEALRING_RAILS: 'mpi' },
    });
    expect(reports, stderr).toMatchObject(new Array(3).fill({ exact: true, mpi: expect.stringMatching(/MPI/) }));
    expect(stderr).not.toContain('native core');
    const env = { SEALRING_RAILS: 'ucx:lo', UCX_TLS: 'self' };
    const failed = await runRanks(script, { layout: '2x1', launcher: 'direct', env });
    expect(failed.stderr).toContain('ERR_CONFIG');
  });

  it('says why it does not fit, and builds from source instead', async () => {
    writeFileSync(join(copy, 'prebuilt/core.node'), 'cut');
    const { stderr } = await cli(copy, 'run --check-build', noCompiler);
    expect(stderr).toMatch(/^sealring: the bundled core is for .* did not load .*too short.*missing: a C\+\+ compiler/);
    writeFileSync(join(copy, 'prebuilt/core.json'), JSON.stringify({ ...facts, arch: 'riscv64' }));
    expect(await cli(copy, 'run --check-build', {})).toMatchObject({
      exitCode: 0,
      stderr: expect.stringMatching(/is for riscv64 .*; building the native core/),
    });
  });
});

it('builds for the MPI that MPICC names', async () => {
  const { stdout } = await runCli(['run', '--check-build'], { env: { MPICC: 'mpicc.mpich' } });
  expect(stdout).toMatch(/\[X\] MPICH .*mpirun\.mpich/);
  const { reports, stderr } = await runRanks('setup-sum.js', { layout: '2+1', mpi: 'mpich', emulate: canEmulate });
  expect(reports, stderr).toMatchObject(new Array(3).fill({ exact: true, mpi: expect.stringMatching(/^MPICH/) }));
});

it('finds and loads an MPI whose wrapper has no compiler, and whose library is off the path of the loader', async () => {
  const prefix = join(folder, 'conda');
  mkdirSync(prefix);
  const [compiler, ...flags] = execFileSync('mpicc', ['-show'], { encoding: 'utf8' }).trim().split(/\s+/);
  execFileSync(compiler, ['-shared', '-x', 'c', '-', '-o', join(prefix, 'libprivate.so')], { input: 'int private;' });
  const shown = ['absent-cc', `-L${prefix}`, '-Wl,--no-as-needed', '-lprivate', ...flags].join(' ');
  const MPICC = join(prefix, 'mpicc');
  writeFileSync(MPICC, `#!/bin/sh\n[ "$1" = -show ] && echo "${shown}"\n`, { mode: 0o755 });
  const copy = copyPackage('with conda');
  // With the compiled objects at hand, the build only links.
  mkdirSync(join(copy, 'build'));
  symlinkSync(join(ROOT, 'build/objects'), join(copy, 'build/objects'));
  const { stdout, stderr } = await cli(copy, 'run --check-build', { MPICC, SEALRING_MPIRUN: 'mpirun' });
  expect(stdout, stderr).toMatch(/\[X\] Open MPI/);
});
