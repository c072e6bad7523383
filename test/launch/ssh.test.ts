import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { join as shellLine } from 'shlex';
import { describe, expect, it } from 'vitest';
import { canEmulate, type TestCluster, withCluster } from '../support/cluster.js';
import { SEALRING } from '../support/command.js';
import { compileJob, LAUNCHERS, launcherVariables, lines, MPI_WARNING, MPIS, scratchFolder } from './fixtures.js';

const folder = scratchFolder();
const sshLog = join(folder, 'ssh.log');
const identity = join(folder, 'my identity');
writeFileSync(identity, '');

// Wraps the cluster's own ssh so that, like a real login, it passes on no variable and starts in another folder.
mkdirSync(join(folder, 'bin'));
writeFileSync(
  join(folder, 'bin/ssh'),
  `#!/bin/bash
# In one write, since logins run side by side.
echo "$(printf '<%s>' "$@")" >>${sshLog}
[[ -z $MUTE_HOST || $* != *" $MUTE_HOST "* ]] || exec sleep 100
cd / && exec env -i PATH=/usr/bin:/bin HOME=/ "$CLUSTER_SSH" "$@"\n`,
  { mode: 0o755 },
);

function sealringRun(cluster: TestCluster, args: string[], env: Record<string, string | undefined> = {}) {
  const line = `CLUSTER_SSH=$(command -v ssh) PATH=${folder}/bin:$PATH exec ${shellLine([...SEALRING, 'run', ...args])}`;
  return cluster.run(line, { env, timeout: 30_000 });
}

describe.skipIf(!canEmulate).each(LAUNCHERS)('-H under %s', (launcher) => {
  const env = launcherVariables(launcher);

  it("hands every host a one-time secret through ssh's standard input, and removes it", () =>
    withCluster({ hosts: 3 }, async (cluster) => {
      writeFileSync(sshLog, '');
      const capture = join(folder, 'link.pcap');
      const tcpdump = cluster.start(`tcpdump -i rail0 -U --immediate-mode -B 65536 -Z root -w - >${capture}`);
      await tcpdump.waitFor(/listening/);
      const script = `k=$SEALRING_KEY_FILE; cat /proc/*/cmdline /proc/*/environ >"$0/$(hostname).seen" 2>/dev/null
        echo "$(stat -c %a "$k") $(cat "$k")" >"$0/$(hostname).key"
        echo "$(hostname)|$HOROVOD_A|$SEALRING_FUSION_THRESHOLD|$EXTRA|$PRIVATE|$HOROVOD_SECRET_KEY|$1"`;
      const flags = ['-H', 'n1:1,n2:1', '-p', '2222', '-i', identity, '--fusion-threshold-mb', '2', '-x', 'EXTRA=a b'];
      const { exitCode, stdout, stderr } = await sealringRun(
        cluster,
        [...flags, '--verbose', 'sh', '-c', script, folder, `it's "x" y`],
        { ...env, HOROVOD_A: 'h', PRIVATE: 'p', HOROVOD_SECRET_KEY: 's' },
      );
      tcpdump.kill();
      await tcpdump.result;
      expect(exitCode, stderr).toBe(0);
      expect(lines(stdout)).toEqual([0, 1].map((rank) => `[${rank}] n${rank + 1}|h|2097152|a b|||it's "x" y`));

      const read = (name: string) => readFileSync(join(folder, name), 'latin1');
      expect(read('n1.key')).toMatch(/^600 [0-9a-f]{64}\n$/);
      expect(read('n2.key')).toBe(read('n1.key'));
      const secret = read('n1.key').slice(4, -1);
      for (const place of [read('link.pcap'), read('n1.seen'), read('ssh.log'), stderr]) {
        // The direct launcher puts nothing at all on the link, and prints no folder.
        if (launcher !== 'direct' || place.includes('bash')) expect(place).toContain('sealring-job-');
        expect(place).not.toContain(secret);
      }
      const logins = read('ssh.log').match(/^<-T>.*/gm);
      expect(logins).toHaveLength(launcher === 'direct' ? 2 : 4);
      for (const login of logins ?? []) expect(login).toContain(`<-p><2222><-i><${identity}>`);
      expect((await cluster.run('for host in n0 n1 n2; do ssh $host ls -A /dev/shm; done')).stdout).toBe('');
    }));
});

describe.skipIf(!canEmulate).each(MPIS)('-H under %s', (mpi) => {
  const env = launcherVariables(mpi);

  it('avoids a container bridge that has the same address on every host', () =>
    withCluster({ hosts: 2 }, async (cluster) => {
      const bridge = `ip link add docker0 type bridge && ip address add 172.17.0.1/16 dev docker0 &&
        ip link add c0 type veth peer name c1 && ip link set c0 master docker0 up && ip link set c1 up && ip link set docker0 up`;
      for (const host of [0, 1]) expect((await cluster.run(bridge, { host })).exitCode).toBe(0);
      const args = ['-H', 'n0:2,n1:1', '--verbose', compileJob(mpi, folder)];
      const { stdout, stderr } = await sealringRun(cluster, args, env);
      expect(lines(stdout), stderr).toEqual(['[0] sum 3', '[1] sum 3', '[2] sum 3']);
      expect(stderr).toContain('UCX_NET_DEVICES=rail0 ');
    }));

  it('keeps to --network-interfaces', () =>
    withCluster({ hosts: 2, rails: 2 }, async (cluster) => {
      const flags = ['-H', 'n0,n1', '--network-interfaces', 'rail1'];
      const { stdout, stderr } = await sealringRun(cluster, [...flags, compileJob(mpi, folder)], env);
      expect(lines(stdout), stderr).toEqual(['[0] sum 1', '[1] sum 1']);
      expect((await cluster.run('ip neighbour | cut -d" " -f1,3 | grep ^10')).stdout).toBe('10.77.1.2 rail1\n');
    }));
});

it.skipIf(!canEmulate)('keeps a direct job to --network-interfaces', () =>
  withCluster({ hosts: 2, rails: 2 }, async (cluster) => {
    const flags = ['--gloo', '-H', 'n0,n1', '--network-interfaces', 'rail1'];
    const { stdout, stderr } = await sealringRun(cluster, [...flags, process.execPath, 'test/ranks/launch-traffic.js']);
    expect(stdout.match(/"seen":"0,1"/g), stderr).toHaveLength(2);
    expect((await cluster.run('ip neighbour | cut -d" " -f1,3 | grep ^10')).stdout).toBe('10.77.1.2 rail1\n');
  }),
);

it.skipIf(!canEmulate).concurrent('names the hosts that cannot be reached, and leaves no secret on the others', () =>
  withCluster({ hosts: 3 }, async (cluster) => {
    const args = ['-H', 'n1,n2,n7', '--start-timeout', '5', 'true'];
    const { exitCode, stderr } = await sealringRun(cluster, args, { MUTE_HOST: 'n2' });
    expect(exitCode).toBe(1);
    expect(stderr).toMatch(/^sealring: cannot start the job on n2 \(no answer within 5 s\), n7 \(.*no host n7\)\n$/);
    expect((await cluster.run('ls -A /dev/shm; ssh n1 ls -A /dev/shm')).stdout).toBe('');
  }),
);

it.skipIf(!canEmulate).concurrent('gives up on a host that ssh reaches and MPI does not', () =>
  withCluster({ hosts: 2 }, async (cluster) => {
    const rules =
      'add table inet t; add chain inet t c { type filter hook input priority 0; }; add rule inet t c iif rail0 drop';
    expect((await cluster.run(['nft', rules])).exitCode).toBe(0);
    const { exitCode, stderr } = await sealringRun(cluster, ['-H', 'n1', '--start-timeout', '5', 'true']);
    expect(exitCode).toBe(1);
    expect(stderr).toMatch(new RegExp(`^${MPI_WARNING}sealring: the ranks on n1 did not start within 5 s`));
  }),
);
