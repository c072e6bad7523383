import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import type { HostFindings } from '../../src/doctor/findings.js';
import { scratchFolder } from '../launch/fixtures.js';
import { canEmulate, withCluster } from '../support/cluster.js';
import { ROOT, runCli, SEALRING } from '../support/command.js';

const folder = scratchFolder();

/** Each host's findings, one a line. */
function linesOf(json: string): Record<string, string> {
  const hosts: HostFindings[] = JSON.parse(json).hosts;
  const line = ({ state, topic, text, remedy = '' }): string => `${state} ${topic}: ${text} ${remedy}`;
  return Object.fromEntries(hosts.map(({ host, findings }) => [host, findings.map(line).join('\n')]));
}

it('gives the remedy for a key that is missing', async () => {
  const { exitCode, stdout } = await runCli(['doctor'], { env: { SEALRING_KEY_FILE: join(folder, 'absent') } });
  expect(exitCode).toBe(1);
  expect(stdout).toMatch(/problem +key +.* does not exist\n +remedy: run `sealring keygen /);
});

describe.skipIf(!canEmulate)('on emulated hosts', () => {
  it('warns of a low limit on shared memory', async () => {
    writeFileSync(join(folder, 'shmmax'), '8388608\n');
    const line = `mount --bind ${folder}/shmmax /proc/sys/kernel/shmmax && ${SEALRING.join(' ')} doctor`;
    const { stdout } = await withCluster({ hosts: 1 }, ({ run }) => run(['unshare', '-m', 'sh', '-c', line]));
    expect(stdout).toMatch(/warning +shared memory .* 8.0 MiB.*\n.*sysctl -w kernel.shmmax/);
  });

  it.each([
    ['mpi', {}, /^ok MPI: Open MPI/m],
    ['direct', { SEALRING_WITHOUT: 'mpi,ucx' }, /^ok MPI: not in use/m],
  ])('checks ports and versions, and measures each rail, under the %s launcher', async (launcher, env, mpi) => {
    const line = `doctor -np 3 --emulate 2 --emulate-rails 2 --launcher ${launcher} --port 7300 --json`;
    const { exitCode, stdout, stderr } = await runCli(line.split(' '), { env, timeout: 110_000 });
    expect(exitCode, stdout + stderr).toBe(0);
    const hosts = linesOf(stdout);
    expect(Object.keys(hosts)).toEqual(['n0', 'n1']);
    for (const findings of Object.values(hosts)) {
      for (const topic of ['UCX', 'cipher', 'vectors', 'shared memory', 'key', 'devices', 'TCP']) {
        expect(findings).toContain(` ${topic}: `);
      }
      expect(findings).toMatch(mpi);
      expect(findings.match(/^ok versions: Sealring [\d.]+, protocol \d+, Node v/gm)).toHaveLength(1);
      expect(findings).toMatch(/^ok ports: .* from 7300/m);
      expect(findings.match(/^ok rail rail[01]: [\d.]+ Gbit\/s to n[01], sealed; [\d.]+ ms/gm)).toHaveLength(2);
    }
  });

  it('names a refused login, a closed port, a taken port and another release, each with its remedy', async () => {
    const old = join(folder, 'old');
    mkdirSync(old);
    writeFileSync(join(old, 'handshake.js'), 'const PROTOCOL_VERSION = 1;');
    const chain = 'add table inet t; add chain inet t c { type filter hook input priority 0; }';
    const closePort = `nft '${chain}; add rule inet t c tcp dport 7300 reject with tcp reset'`;
    const { exitCode, stdout } = await withCluster({ hosts: 3 }, async (cluster) => {
      for (const host of [0, 1]) expect(await cluster.run(closePort, { host })).toMatchObject({ exitCode: 0 });
      const holder = cluster.start(
        [process.execPath, '-e', "net.createServer().listen(7301, () => console.log('up'))"],
        {
          host: 2,
        },
      );
      holder.result.catch(() => {});
      await holder.waitFor(/up/);
      // This ssh refuses bob, and shows n1 the handshake of an earlier release.
      const ssh = (await cluster.run('command -v ssh')).stdout.trim();
      const swap = `mount --bind ${old} ${join(ROOT, 'dist/backend/security')}`;
      const script = `#!/bin/bash
        [[ $* == -G* ]] && exit 1
        case \${@: -2:1} in
          bob@n3) echo 'bob@n3: Permission denied (publickey).' >&2; exit 255;;
          n1) exec ${ssh} n1 "unshare -m bash -c $(printf %q "${swap} && \${@: -1}")";;
        esac
        exec ${ssh} "$@"`;
      writeFileSync(join(folder, 'ssh'), script, { mode: 0o755 });
      return cluster.run(`PATH=${folder}:$PATH ${SEALRING.join(' ')} doctor -H n0,n1,n2:2,bob@n3 --port 7300 --json`);
    });
    expect(exitCode).toBe(1);
    const { n0, n1, n2, 'bob@n3': n3 } = linesOf(stdout);
    expect(n0).toMatch(
      /^problem ports: cannot reach n1 \(.*port 7300 of 10.77.0.2: ECONNREFUSED.*on n1 .*allow 7300\/tcp/m,
    );
    expect(n1).toMatch(/^problem versions: .*protocol 1, .*rsync -aR .* n1:\//m);
    expect(n2).toMatch(/^problem ports: cannot listen on 7301 \(EADDRINUSE\) .*ss -ltnp/m);
    expect(n2).toMatch(/^warning ports: cannot reach n0 .*direct launcher needs/m);
    expect(n2).toMatch(/^warning ports: cannot reach n1 .*can dial this host instead/m);
    expect(n3).toMatch(/^problem ssh: .*Permission denied.*ssh-copy-id bob@n3/);
  });
});
