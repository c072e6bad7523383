import { cpSync, mkdirSync, mkdtempSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { findProgram } from '../../src/launch/programs.js';
import { scratchFolder } from '../launch/fixtures.js';
import { canEmulate } from '../support/cluster.js';
import { ROOT, runCli, runCommand } from '../support/command.js';
import { runRanks } from '../support/ranks.js';

const folder = scratchFolder();

describe('a package that has not been built, in a path with spaces', () => {
  const copy = join(folder, 'my package');
  const cache = join(folder, 'my cache');
  const script = join(copy, 'test/ranks/setup-sum.js');

  beforeAll(() => {
    for (const part of ['dist', 'libexec', 'native', 'package.json', 'test/ranks']) {
      cpSync(join(ROOT, part), join(copy, part), { recursive: true });
    }
    symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));
    // Not even root can make a folder where a file is, so this stands for a read-only package.
    writeFileSync(join(copy, 'build'), '');
    // The objects that the variants share need not be compiled again.
    cpSync(join(ROOT, 'build/objects'), join(cache, 'sealring/objects'), { recursive: true });
  });

  it('is built once by ranks that start together, in the cache, and works without UCX and ipsec-mb', async () => {
    // With AVX-512, our own cipher would stand in for ipsec-mb.
    const env = { XDG_CACHE_HOME: cache, SEALRING_WITHOUT: 'ucx,ipsec-mb', SEALRING_VECTORS: 'avx2' };
    const { stderr, reports } = await runRanks(script, { layout: '2+1', env, timeout: 110_000 });
    expect(stderr.match(/building the addon/g), stderr).toHaveLength(1);
    expect(reports).toMatchObject(new Array(3).fill({ exact: true, cipherLibraries: ['openssl'] }));
    expect(reports[2]).toHaveProperty('sealed', true);
    expect(reports[0]).not.toHaveProperty('ucx');
    expect(readdirSync(join(cache, 'sealring')).sort()).toEqual([expect.stringMatching(/^mpicc-\w+$/), 'objects']);

    const withoutCompiler = await runCommand([process.execPath, script], { env: { ...env, CXX: 'absent' } });
    expect(withoutCompiler).toMatchObject({ exitCode: 0, stderr: '' });

    const doctor = await runCommand([process.execPath, join(copy, 'dist/cli/main.js'), 'doctor'], { env });
    expect(doctor.stdout).toMatch(/warning +UCX .*not striped.*\n.*libucx-dev.*ucx-devel/);
    if (process.arch === 'x64') expect(doctor.stdout).toMatch(/without ipsec-mb.*slower.*\n.*libipsec-mb-dev/);
  });

  it('names the packages to install when there is no compiler and no MPI', async () => {
    const empty = join(folder, 'empty');
    mkdirSync(empty);
    const { exitCode, stderr } = await runCommand([process.execPath, join(copy, 'dist/cli/main.js'), 'setup'], {
      env: { PATH: empty, XDG_CACHE_HOME: empty },
    });
    expect(exitCode).toBe(1);
    expect(stderr).toContain('Debian/Ubuntu: sudo apt-get install g++ openmpi-bin libopenmpi-dev');
    expect(stderr).toContain('Fedora/RHEL:   sudo dnf install gcc-c++ openmpi-devel');
    expect(stderr).not.toMatch(/^\s+at /m);
  });

  it.each(['train -np 2', 'bench suite --quick', 'bench mha'])('`%s` asks once for a compiler alone', async (line) => {
    const bin = mkdtempSync(join(folder, 'bin'));
    symlinkSync(findProgram('mpicc'), join(bin, 'mpicc'));
    const argv = [process.execPath, join(copy, 'dist/cli/main.js'), ...line.split(' ')];
    const { exitCode, stderr } = await runCommand(argv, { cwd: bin, env: { PATH: bin, XDG_CACHE_HOME: bin } });
    expect(exitCode).toBe(1);
    expect(stderr).toMatch(/^sealring: .*missing: a C\+\+ compiler\.\n.*install g\+\+\n.*install gcc-c\+\+\n$/);
  });
});

it('builds for the MPI that MPICC names', async () => {
  const { stdout } = await runCli(['run', '--check-build'], { env: { MPICC: 'mpicc.mpich' } });
  expect(stdout).toMatch(/\[X\] MPICH .*mpirun\.mpich/);
  const { reports, stderr } = await runRanks('setup-sum.js', { layout: '2+1', mpi: 'mpich', emulate: canEmulate });
  expect(reports, stderr).toMatchObject(new Array(3).fill({ exact: true, mpi: expect.stringMatching(/^MPICH/) }));
});
