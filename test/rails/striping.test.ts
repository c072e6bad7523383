import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { writeKeyFile } from '../../src/backend/security/key-file.js';
import { canEmulate, withCluster } from '../support/cluster.js';
import { runRanks } from '../support/ranks.js';

const LENGTH = 2 ** 22;
const BYTES = 4 * LENGTH;

describe.skipIf(!canEmulate)('rails between emulated hosts', () => {
  it.each(['mpi', 'direct'] as const)(
    "carry their shares under both policies, by the kernel's counters: %s",
    async (launcher) => {
      const worlds = [{}, { railPolicy: 'bind' }, { rails: 'tcp:rail1' }, { rails: 'rail0,rail7' }];
      const { exitCode, stderr, reports } = await runRanks('rail-traffic.js', {
        layout: '2x2',
        launcher,
        emulate: { rails: 2, rate: '200mbit' },
        args: [String(LENGTH), JSON.stringify(worlds)],
      });
      expect(exitCode, stderr).toBe(0);
      for (const [rank, [share, bind, named, missing]] of reports.entries()) {
        for (const { failures, kernel } of [share, bind]) {
          expect(failures).toEqual([]);
          for (const rail of ['rail0', 'rail1']) expect(Math.abs(kernel[rail] / BYTES - 0.5)).toBeLessThan(0.1);
        }
        expect(Math.min(share.sent.rail0, share.sent.rail1)).toBeGreaterThan(BYTES / 8);
        expect(bind.sent[`rail${rank % 2}`]).toBeGreaterThan(BYTES / 2);
        expect(bind.sent[`rail${1 - (rank % 2)}`]).toBe(0);
        expect(named.kernel.rail1).toBeGreaterThan(BYTES);
        expect(named.kernel.rail0).toBeLessThan(BYTES / 100);
        expect(missing.error).toMatchObject({
          code: 'ERR_CONFIG',
          message: 'the rail rail7 does not exist; this host has lo, rail0, rail1',
        });
      }
    },
  );

  // RDMA devices move long messages in these two ways. Over TCP, UCX does so only when told to.
  it.each([
    ['by rendezvous', { UCX_RNDV_THRESH: '16k' }],
    ['in pieces', { UCX_TCP_TX_SEG_SIZE: '8k', UCX_TCP_RX_SEG_SIZE: '8k' }],
  ])('take messages that UCX moves %s', async (_, env) => {
    const { exitCode, stderr, reports } = await runRanks('rail-traffic.js', {
      layout: '3x1',
      emulate: { rails: 2 },
      args: [String(LENGTH)],
      env: { ...env, SEALRING_RAILS: 'ucx:rail0,ucx:rail1' },
    });
    expect(exitCode, stderr).toBe(0);
    for (const [{ failures, kernel }] of reports) {
      expect(failures).toEqual([]);
      expect(kernel.rail0 + kernel.rail1).toBeGreaterThan(BYTES);
    }
  });

  it('give a faster rail more', async () => {
    const { exitCode, stderr, reports } = await runRanks('rail-traffic.js', {
      layout: '2x1',
      emulate: { rails: 2, rate: '50mbit,150mbit' },
      args: [String(LENGTH)],
    });
    expect(exitCode, stderr).toBe(0);
    for (const [{ failures, kernel }] of reports) {
      expect(failures).toEqual([]);
      expect(Math.abs(kernel.rail1 / (kernel.rail0 + kernel.rail1) - 0.75)).toBeLessThan(0.1);
    }
  });

  it('are found under plain mpirun among renamed, dead, blocked and bridged devices', async () => {
    const folder = mkdtempSync(join(tmpdir(), 'sealring-rails-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const env = { SEALRING_KEY_FILE: join(folder, 'key'), SEALRING_TEST_REPORTS: folder };
    writeKeyFile(env.SEALRING_KEY_FILE);
    const job = await withCluster({ hosts: 2, rails: 4 }, async (cluster) => {
      const bridge = (name, address) =>
        `ip link add ${name} type veth peer name ${name}p && ip addr add ${address} dev ${name} && ip link set ${name} up && ip link set ${name}p up`;
      const both = `${bridge('docker0', '10.77.200.1/24')} && ${bridge('pod0', '10.77.201.1/24')}`;
      const second = [
        'ip link set rail1 down && ip link set rail1 name fast && ip link set fast up',
        'ip link set rail2 down',
        `nft 'add table inet t; add chain inet t c { type filter hook input priority 0; }; add rule inet t c iifname rail3 drop'`,
      ];
      expect(await cluster.run(both)).toMatchObject({ exitCode: 0 });
      expect(await cluster.run([both, ...second].join(' && '), { host: 1 })).toMatchObject({ exitCode: 0 });
      const interfaces = ['btl', 'oob'].flatMap((part) => ['--mca', `${part}_tcp_if_include`, 'rail0']);
      const forwarded = Object.keys(env).flatMap((name) => ['-x', name]);
      return cluster.run(
        ['mpirun', '-H', 'n0,n1', ...interfaces, ...forwarded, process.execPath, 'test/ranks/rail-traffic.js'],
        { env },
      );
    });
    expect(job.exitCode, job.stderr).toBe(0);
    expect(job.stderr).toMatch(/the rail rail3 did not connect .* leaving it out/);
    const [[first], [second]] = [0, 1].map((rank) => JSON.parse(readFileSync(join(folder, `${rank}.json`), 'utf8')));
    expect([...first.failures, ...second.failures]).toEqual([]);
    expect(Object.keys(first.sent).sort()).toEqual(['rail0', 'rail1']);
    expect(Object.keys(second.sent).sort()).toEqual(['fast', 'rail0']);
  });
});
