// Jobs through real ssh servers, and what a capture of the links then holds.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { join as shellLine } from 'shlex';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { findProgram } from '../../src/launch/programs.js';
import { openCluster, type TestCluster } from '../support/cluster.js';
import { SEALRING } from '../support/command.js';
import { canRunSshd, startSshServers } from '../support/sshd.js';
import { LAUNCHERS, launcherVariables, lines, MPI_WARNING, scratchFolder } from './fixtures.js';

const HOSTS = 7;
const CONFIG = `
Host worker.1.test
  HostName 10.77.0.2
Host worker.2.test
  HostName 10.77.0.3
Host gpu_a
  HostName 10.77.0.5
  RemoteCommand tmux attach
  RequestTTY force
Host 10.77.0.4 fd77::7
  User nobody-of-that-name
Host n5
  Port 1
  User nobody-of-that-name`;
const PRIVATE = ['private-tensor', 'private-name', 'private-argument', 'private-variable', 'private-output'];

const reportsIn = (stdout: string) =>
  lines(stdout).map((line) => JSON.parse(line.replace(/^\[\d\] private-output /, '')));

describe.skipIf(!canRunSshd)('through real ssh servers', () => {
  const folder = scratchFolder();
  let cluster: TestCluster & { stop(): Promise<void> };
  let bin: string;

  beforeAll(async () => {
    cluster = await openCluster({ hosts: HOSTS });
    bin = await startSshServers(cluster, HOSTS, folder, CONFIG);
    await cluster.run('ip address add fd77::1/64 dev rail0 nodad; ssh n6 ip address add fd77::7/64 dev rail0 nodad');
  });
  afterAll(() => cluster.stop());

  const start = (args: string[], env = {}) =>
    cluster.start(`PATH=${bin}:$PATH exec ${shellLine([...SEALRING, 'run', ...args])}`, { env });

  /** Runs launch-traffic.js on three hosts, and says which private things were on any link. */
  async function capture(flags: string[], env = {}) {
    const files = [0, 1, 2].map((host) => join(folder, `n${host}.pcap`));
    const dumps = files.map((file, host) =>
      cluster.start(`exec tcpdump -i rail0 -U --immediate-mode -B 16384 -s 9100 -Z root -w - >${file}`, { host }),
    );
    await Promise.all(dumps.map((dump) => dump.waitFor(/listening/)));
    const program = [process.execPath, 'test/ranks/launch-traffic.js', 'private-argument'];
    const job = await start(['-H', 'n0:1,n1:2,10.77.0.3:1', '-x', 'A=private-variable', ...flags, ...program], env)
      .result;
    for (const dump of dumps) dump.kill();
    for (const dump of dumps) expect((await dump.result).stderr).toMatch(/^0 packets dropped by kernel/m);

    expect(job.exitCode, job.stderr).toBe(0);
    const reports = reportsIn(job.stdout);
    expect(reports).toMatchObject(['n0', 'n1', 'n1', 'n2'].map((host) => ({ host, seen: '0,1,2,3' })));
    const captures = files.map((file) => readFileSync(file, 'latin1'));
    // Every link has carried at least the other hosts' tensors, and ssh's greeting.
    for (const bytes of captures) expect([bytes.length > 130_000, bytes.includes('SSH-2.0')]).toEqual([true, true]);
    const exposed = PRIVATE.filter((text) => captures.some((bytes) => bytes.includes(text)));
    return { exposed, stderr: job.stderr, ports: reports.map(({ ports }) => ports as number[]) };
  }

  it('shows nothing under the direct launcher, where only ssh and the stated ports listen', async () => {
    const { exposed, ports, stderr } = await capture(['--launcher', 'direct', '--port', '7300']);
    expect([exposed, stderr]).toEqual([[], '']);
    const allowed = [[7300], [7300, 7301], [7300, 7301], [7300]].map((own) => [22, 2222, ...own]);
    for (const [rank, listening] of ports.entries()) {
      expect(listening).toContain(22);
      expect(allowed[rank]).toEqual(expect.arrayContaining(listening));
    }
  });

  it('shows the command line under MPI, which opens further ports and says so', async () => {
    const { exposed, ports, stderr } = await capture(['--launcher', 'mpi', '--port', '7300']);
    expect(exposed).toEqual(['private-argument', 'private-variable']);
    expect(ports[0].filter((port) => ![22, 2222, 7300].includes(port))).not.toEqual([]);
    expect(stderr).toMatch(new RegExp(`^${MPI_WARNING}$`));
  });

  it('shows tensors and names once the cipher is off', async () => {
    const { exposed } = await capture(['--launcher', 'direct', '--cipher', 'none']);
    expect(exposed).toEqual(['private-tensor', 'private-name']);
  });

  it.each(LAUNCHERS)('reaches any ssh destination under %s, with a space in TMPDIR', async (launcher) => {
    const TMPDIR = join(folder, `temporary files of ${launcher}`);
    mkdirSync(TMPDIR);
    const destinations = [
      ['worker.1.test:1', 'n1 22'],
      ['worker.2.test:1', 'n2 22'],
      ['gpu_a:1', 'n4 22'],
      ['root@10.77.0.4:1', 'n3 22'],
      ['ssh://root@n5:2222:1', 'n5 2222'],
      ['root@[fd77::7]:1', 'n6 22'],
    ];
    const args = [
      '-H',
      destinations.map(([name]) => name).join(),
      'sh',
      '-c',
      'set -- $SSH_CONNECTION; echo $(hostname) $4',
    ];
    const { stdout, stderr } = await start(args, { ...launcherVariables(launcher), TMPDIR }).result;
    expect(lines(stdout), stderr).toEqual(destinations.map(([, reached], rank) => `[${rank}] ${reached}`));
  });

  it.each(LAUNCHERS)('runs a job that has several names for one machine under %s', async (launcher) => {
    const hosts = 'worker.1.test:1,worker.2.test:1,ssh://root@n1:2222:1,10.77.0.2:1';
    const args = ['-H', hosts, process.execPath, 'test/ranks/launch-traffic.js'];
    const { exitCode, stdout, stderr } = await start(args, launcherVariables(launcher)).result;
    expect([exitCode, stderr.replace(new RegExp(MPI_WARNING), '')]).toEqual([0, '']);
    expect(reportsIn(stdout)).toMatchObject(['n1', 'n2', 'n1', 'n1'].map((host) => ({ host, seen: '0,1,2,3' })));
  });

  it.each(LAUNCHERS)('logs in to fish and tcsh, as a host file says, under %s', async (launcher) => {
    // Each host has mounts of its own, so each can give root another shell.
    const shells = { 5: 'fish', 6: 'tcsh' };
    const passwords = readFileSync('/etc/passwd', 'utf8');
    for (const [host, shell] of Object.entries(shells)) {
      const file = join(folder, `passwd-${shell}`);
      writeFileSync(file, passwords.replace(/^(root:.*:).*/m, `$1${findProgram(shell)}`));
      expect((await cluster.run(['mount', '--bind', file, '/etc/passwd'], { host: Number(host) })).exitCode).toBe(0);
    }
    const hostFile = join(folder, 'hosts');
    writeFileSync(hostFile, 'n5 port=2222 user=root max_slots=2\nn6:1\n');
    const script = 'set -- $SSH_CONNECTION; echo $(hostname) $4 $(basename $SHELL)';
    const line = `PATH=${bin}:$PATH exec ${shellLine([...SEALRING, 'run', '--hostfile', hostFile, 'sh', '-c', script])}`;
    // From n6, the launcher's own user has tcsh too, for which Open MPI would write its commands.
    for (const host of launcher === 'openmpi' ? [0, 6] : [0]) {
      const { stdout, stderr } = await cluster.run(line, { host, env: launcherVariables(launcher) });
      expect(stderr).not.toMatch(/ssh:|probe/);
      const last = host === 0 ? '[2] n6 22 tcsh' : expect.stringMatching(/^\[2\] n6/);
      expect(lines(stdout), stderr).toEqual(['[0] n5 2222 fish', '[1] n5 2222 fish', last]);
    }
    for (const host of Object.keys(shells)) await cluster.run('umount /etc/passwd', { host: Number(host) });
  });

  it('names a host whose connection breaks, and ends the frozen rank there', async () => {
    const script = 'echo "$(hostname) is $$"; test $SEALRING_RANK = 0 && exec sleep 100; kill -STOP $$';
    const job = start(['--launcher', 'direct', '-H', 'n0,n1', 'sh', '-c', script]);
    const [, pid] = await job.waitFor(/n1 is (\d+)/);
    await cluster.run(`kill $(ss -Htnp state established dport = 22 | grep -oP 'pid=\\K\\d+')`);
    const { exitCode, stderr } = await job.result;
    expect([exitCode, stderr]).toEqual([255, expect.stringMatching(/^sealring: rank 1 on n1 was lost \(.*\)\n$/)]);
    const remains = async () => (await cluster.run(`ls -d /proc/${pid}; ls -A /dev/shm`, { host: 1 })).stdout;
    await expect.poll(remains, { timeout: 10_000 }).toBe('');
  });
});
