import { chmodSync, cpSync, existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { launch } from '../../src/launch/index.js';
import { findProgram } from '../../src/launch/programs.js';
import { canEmulate } from '../support/cluster.js';
import { ROOT, runCli, runCommand, SEALRING, startCommand } from '../support/command.js';
import { compileJob, LAUNCHERS, launcherVariables, lines, scratchFolder } from './fixtures.js';

const folder = scratchFolder();

describe.each(LAUNCHERS)('sealring run under %s', (launcher) => {
  const env = launcherVariables(launcher);

  it('tags output by rank, and copies it to files', async () => {
    const output = join(folder, `output of ${launcher}`);
    const script = 'echo "out $1 $2"; echo err >&2; test -t 1 && echo terminal; true';
    const args = ['run', '-np', '2', '--output-filename', output, 'sh', '-c', script, 'sh', '-np', '--verbose'];
    const { exitCode, stdout, stderr } = await runCli(args, { env });
    expect(exitCode).toBe(0);
    expect(lines(stdout)).toEqual(['[0] out -np --verbose', '[1] out -np --verbose']);
    expect(lines(stderr)).toEqual(['[0] err', '[1] err']);
    expect(readFileSync(join(output, 'rank.1/stdout'), 'utf8')).toBe('out -np --verbose\n');
    expect(readFileSync(join(output, 'rank.0/stderr'), 'utf8')).toBe('err\n');
  });

  it("turns flags into settings, pins no rank, prefers the user's key, and gives rank 0 the input", async () => {
    const flags = '--fusion-threshold-mb 0.5 --cycle-time-ms 2.5 --timeline-filename t.json --rails mpi --timeout 7';
    const script = 'env | grep ^SEALRING_; grep Cpus_allowed_list /proc/self/status; head -1 /dev/stdin';
    const args = ['run', '-np', '2', ...flags.split(' '), '--cipher', 'aes-128-gcm', '--log-level', 'INFO'];
    const { stdout } = await runCli([...args, '--', 'sh', '-c', script], {
      env: { ...env, SEALRING_KEY_FILE: 'my.key' },
      cwd: folder,
      input: 'typed\n',
    });
    expect(stdout.match(/.*typed/g)).toEqual(['[0] typed']);
    const settings = [
      ...['FUSION_THRESHOLD=524288', 'CYCLE_TIME=2.5', `TIMELINE=${folder}/t.json`, 'RAILS=mpi', 'TIMEOUT=7'],
      ...['CIPHER=aes-128-gcm', 'LOG_LEVEL=info', `KEY_FILE=${folder}/my.key`, 'MACHINE_RANKS=2'],
    ];
    const cores = /Cpus_allowed_list.*/.exec(readFileSync('/proc/self/status', 'utf8'));
    const expected = [...settings.map((setting) => `[1] SEALRING_${setting}`), `[1] ${cores}`];
    expect(lines(stdout)).toEqual(expect.arrayContaining(expected));
  });

  it('streams a progress bar, and keeps long and unfinished lines whole', async () => {
    const seen = join(folder, `seen under ${launcher}`);
    const script = `long=$(printf %020000d $$); for n in 1 2 3 4 5 6 7 8 9; do echo $long; done
      until test -e "$0.lines"; do sleep 0.05; done; printf '\\r50%%'
      until test -e "$0.bar"; do sleep 0.05; done; printf '\\nthe end'`;
    const run = startCommand([...SEALRING, 'run', '-np', '3', 'sh', '-c', script, seen], { env });
    await run.waitFor(/^(.*\n){27}/);
    writeFileSync(`${seen}.lines`, '');
    await run.waitFor(/(\r\[\d\] 50%){3}/);
    writeFileSync(`${seen}.bar`, '');
    const all = (await run.result).stdout.split('\n');
    const long = new Set(all.slice(0, 27));
    expect([...long].map((line) => /^\[(\d)\] \d{20000}$/.exec(line)?.[1]).sort()).toEqual(['0', '1', '2']);
    expect(all.filter((line) => line.includes('end')).sort()).toEqual([0, 1, 2].map((rank) => `[${rank}] the end`));
    expect(all.at(-1)).toBe('');
  });

  it('starts nothing on a dry run', async () => {
    const flags = ['-np', '3', '-H', 'n0:2,n1:2', '--mpi-args', '--flag "a b"', '--dry-run'];
    const { exitCode, stdout } = await runCli(['run', ...flags, 'touch', 'ran'], { env, cwd: folder });
    expect(exitCode).toBe(0);
    if (launcher === 'direct')
      expect(stdout).toMatch(/# rank 2 on n1\n.*SEALRING_RANK=2 SEALRING_SIZE=3 .*touch ran\n$/);
    else expect(stdout).toMatch(/mpirun\S* -np 3 .* n0:2,n1:1 .* --flag 'a b' .*touch ran/);
    expect(existsSync(join(folder, 'ran'))).toBe(false);
  });

  it.skipIf(!canEmulate || process.geteuid?.() !== 0)('emulates hosts for an ordinary user', async () => {
    // The checkout and node may lie where that user cannot read.
    const home = join(folder, `home of ${launcher}`);
    const modules = ['shlex', 'encoding-japanese', 'iconv-lite', 'safer-buffer'].map((name) => `node_modules/${name}`);
    for (const part of ['dist/launch', 'dist/setup', 'dist/common', 'libexec', 'package.json', ...modules]) {
      cpSync(join(ROOT, part), join(home, part), { recursive: true });
    }
    const nobody = ['setpriv', '--reuid=65534', '--regid=65534', '--clear-groups'];
    // A node that loads libraries from beside itself works only where it lies.
    const runsInPlace = (await runCommand([...nobody, process.execPath, '--version'])).exitCode === 0;
    (runsInPlace ? symlinkSync : cpSync)(process.execPath, join(home, 'node'));
    chmodSync(folder, 0o755);
    const spec = {
      command: launcher === 'direct' ? ['sh', '-c', 'echo sum $SEALRING_SIZE'] : [compileJob(launcher, home)],
      placement: { kind: 'emulated', hostOfRank: [0, 0, 1], required: true },
    };
    const script = `import { launch } from './dist/launch/index.js'; await launch(${JSON.stringify(spec)});`;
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
  expect(stderr).toMatch(
    /^sealring: cannot make network namespaces here .* using pretend hosts.*\n.*no rank has joined.*\n$/,
  );
  expect(lines(stdout)).toEqual(['[0] 0,0,1', '[1] 0,0,1', '[2] 0,0,1']);
});

it('sums with no mpirun, mpicc or compiler on the PATH', async () => {
  const bin = join(folder, 'bare');
  mkdirSync(bin);
  const tools = 'bash sh head cat mkdir mkfifo mv rm grep ss ip unshare nsenter mount sleep hostname taskset'.split(
    ' ',
  );
  for (const tool of tools) symlinkSync(findProgram(tool, `${process.env.PATH}:/usr/sbin`) as string, join(bin, tool));
  const args = ['run', '-np', '2', '--emulate', '2', process.execPath, 'test/ranks/launch-traffic.js'];
  const { stdout, stderr } = await runCli(args, { env: { PATH: bin, MPICC: undefined, SEALRING_LAUNCHER: undefined } });
  expect(stdout.match(/"seen":"0,1"/g), stderr).toHaveLength(2);
});

it('refuses an output folder that cannot be written, or that holds the program, before any rank starts', async () => {
  const script = join(folder, 'logs/rank.0/stdout');
  mkdirSync(dirname(script), { recursive: true });
  writeFileSync(script, `touch ${folder}/started`);
  const start = (outputFolder: string) =>
    launch({ command: ['sh', script], placement: { kind: 'local', ranks: 1 }, launcher: 'direct', outputFolder });
  await expect(start('/proc/x/y')).rejects.toThrow(/^\/proc\/x\/y: cannot be written/);
  await expect(start(script)).rejects.toThrow(/cannot be written: not a directory/);
  await expect(start(join(folder, 'logs'))).rejects.toThrow(/would overwrite a file of the command/);
  expect(existsSync(join(folder, 'started'))).toBe(false);
});
