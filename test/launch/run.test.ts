import { chmodSync, cpSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { canEmulate, withCluster } from '../support/cluster.js';
import { ROOT, runCli, runCommand } from '../support/command.js';
import { mpiVariables } from '../support/ranks.js';
import { compileJob, lines, MPIS, scratchFolder } from './fixtures.js';

const folder = scratchFolder();

describe.each(MPIS)('sealring run under %s', (mpi) => {
  const env = mpiVariables(mpi);

  it('tags output by rank, and copies it to files', async () => {
    const output = join(folder, `output of ${mpi}`);
    const script = 'echo "out $1 $2"; echo err >&2; test -t 1 && echo terminal; true';
    const args = ['run', '-np', '2', '--output-filename', output, 'sh', '-c', script, 'sh', '-np', '--verbose'];
    const { exitCode, stdout, stderr } = await runCli(args, { env });
    expect(exitCode).toBe(0);
    expect(lines(stdout)).toEqual(['[0] out -np --verbose', '[1] out -np --verbose']);
    expect(lines(stderr)).toEqual(['[0] err', '[1] err']);
    expect(readFileSync(join(output, 'rank.1/stdout'), 'utf8')).toBe('out -np --verbose\n');
    expect(readFileSync(join(output, 'rank.0/stderr'), 'utf8')).toBe('err\n');
  });

  it("turns flags into settings, pins no rank, and prefers the user's key", async () => {
    const flags = '--fusion-threshold-mb 0.5 --cycle-time-ms 2.5 --timeline-filename t.json --rails mpi --timeout 7';
    const script = 'env | grep ^SEALRING_; grep Cpus_allowed_list /proc/self/status';
    const args = ['run', '-np', '2', ...flags.split(' '), '--cipher', 'aes-128-gcm', '--log-level', 'INFO'];
    const { stdout } = await runCli([...args, '--', 'sh', '-c', script], {
      env: { ...env, SEALRING_KEY_FILE: 'my.key' },
      cwd: folder,
    });
    const settings = [
      ...['FUSION_THRESHOLD=524288', 'CYCLE_TIME=2.5', `TIMELINE=${folder}/t.json`, 'RAILS=mpi', 'TIMEOUT=7'],
      ...['CIPHER=aes-128-gcm', 'LOG_LEVEL=info', `KEY_FILE=${folder}/my.key`, 'MACHINE_RANKS=2'],
    ];
    const cores = /Cpus_allowed_list.*/.exec(readFileSync('/proc/self/status', 'utf8'));
    const expected = [...settings.map((setting) => `[1] SEALRING_${setting}`), `[1] ${cores}`];
    expect(lines(stdout)).toEqual(expect.arrayContaining(expected));
  });

  it('gives standard input to rank 0', async () => {
    const { stdout } = await runCli(['run', 'head', '-1'], { env, input: 'typed\n' });
    expect(stdout).toBe('[0] typed\n');
  });

  it('starts nothing on a dry run', async () => {
    const flags = ['-np', '3', '-H', 'n0:2,n1:2', '--mpi-args', '--flag "a b"', '--dry-run'];
    const { exitCode, stdout } = await runCli(['run', ...flags, 'touch', 'ran'], { env, cwd: folder });
    expect(exitCode).toBe(0);
    expect(stdout).toMatch(/mpirun\S* -np 3 .* n0:2,n1:1 .* --flag 'a b' .*touch ran/);
    expect(existsSync(join(folder, 'ran'))).toBe(false);
  });

  it.skipIf(!canEmulate || process.geteuid?.() !== 0)('emulates hosts for an ordinary user', async () => {
    // The checkout and node may lie where that user cannot read.
    const home = join(folder, `home of ${mpi}`);
    const modules = ['shlex'].map((name) => `node_modules/${name}`);
    for (const part of ['dist/launch', 'dist/setup', 'dist/common', 'libexec', 'package.json', ...modules]) {
      cpSync(join(ROOT, part), join(home, part), { recursive: true });
    }
    cpSync(process.execPath, join(home, 'node'));
    chmodSync(folder, 0o755);
    const spec = {
      command: [compileJob(mpi, home)],
      placement: { kind: 'emulated', hostOfRank: [0, 0, 1], required: true },
    };
    const script = `import { launch } from './dist/launch/index.js'; await launch(${JSON.stringify(spec)});`;
    const nobody = ['setpriv', '--reuid=65534', '--regid=65534', '--clear-groups'];
    const { stdout, stderr } = await runCommand([...nobody, './node', '--input-type=module', '-e', script], {
      cwd: home,
      env: { ...env, HOME: home, PATH: '/usr/bin:/bin' },
    });
    expect(stdout, stderr).toBe('sum 3\n'.repeat(3));
  });
});

it('falls back on pretend hosts where namespaces are forbidden, and says so', async () => {
  const bin = join(folder, 'bin');
  mkdirSync(bin);
  writeFileSync(join(bin, 'unshare'), '#!/bin/sh\necho "unshare: Operation not permitted" >&2; exit 1\n', {
    mode: 0o755,
  });
  const { exitCode, stdout, stderr } = await runCli(
    ['run', '-np', '3', '--emulate', '2', 'printenv', 'SEALRING_PRETEND_HOSTS'],
    {
      env: { PATH: `${bin}:${process.env.PATH}` },
    },
  );
  expect(exitCode).toBe(0);
  expect(stderr).toMatch(/^sealring: cannot make network namespaces here .* using pretend hosts.*\n$/);
  expect(lines(stdout)).toEqual(['[0] 0,0,1', '[1] 0,0,1', '[2] 0,0,1']);
});

it.skipIf(!canEmulate)('shapes each rail to its own rate, and has no route out', () =>
  withCluster({ hosts: 2, rate: '1gbit,3gbit' }, async (cluster) => {
    const { stdout } = await cluster.run('tc qdisc; ip route', { host: 1 });
    expect(stdout).toMatch(/dev rail0 .*rate 1Gbit.*\n.*dev rail1 .*rate 3Gbit/);
    expect(stdout.match(/^\S+(?= dev)/gm)).toEqual(['10.77.0.0/24', '10.77.1.0/24']);
  }),
);
