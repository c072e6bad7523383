/** Jobs with no launcher, on the networks that users have. */

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { scratchFolder } from '../security/files.js';
import { canEmulate, withCluster } from '../support/cluster.js';
import { runRanks } from '../support/ranks.js';
import { firewall } from './faults.js';
import { newKeyFile } from './meeting.js';

const RIGHT = { failures: [], bootstrap: 'rendezvous' };
const NO_CALLS = 'iifname rail0 tcp flags == syn drop';

async function configure(cluster, scripts) {
  for (const [host, lines] of scripts.entries()) {
    expect(await cluster.run(['true', ...lines].join(' && '), { host })).toMatchObject({ exitCode: 0, stderr: '' });
  }
}

/** Gives a function that starts one rank of a job, on the host that `hostOfRank` names. */
function jobOn(cluster, hostOfRank, rendezvous, env = {}, args = []) {
  const common = {
    SEALRING_RENDEZVOUS: rendezvous,
    SEALRING_SIZE: hostOfRank.length,
    SEALRING_KEY_FILE: newKeyFile(),
    ...env,
  };
  return (rank) => {
    const variables = Object.entries({ ...common, SEALRING_RANK: rank }).map((entry) => entry.join('='));
    return cluster.start(['env', ...variables, process.execPath, 'test/ranks/rail-job.js', ...args], {
      host: hostOfRank[rank],
    });
  };
}

async function outcomesOf(ranks) {
  const results = await Promise.all(ranks.map(({ result }) => result));
  return results.map(({ stdout, stderr }) => ({ ...JSON.parse(stdout || '{}'), stderr }));
}

const runJob = (cluster, hostOfRank, ...rest) => {
  const start = jobOn(cluster, hostOfRank, ...rest);
  return outcomesOf(hostOfRank.map((_, rank) => start(rank)));
};

describe.skipIf(!canEmulate)('socket rails', () => {
  it('work on IPv6 alone, on every link', () =>
    withCluster({ hosts: 2, rails: 2 }, async (cluster) => {
      const onlySix = (host) =>
        [0, 1].flatMap((rail) => [
          `ip -4 address flush dev rail${rail}`,
          `ip address add fd77:${rail}::${host}/64 dev rail${rail} nodad`,
        ]);
      await configure(cluster, [onlySix(1), onlySix(2)]);
      expect(await runJob(cluster, [0, 1, 1], '[fd77::1]:7300')).toMatchObject(
        Array(3).fill({ ...RIGHT, rails: ['rail0', 'rail1'], stderr: 'running\n' }),
      );
    }));

  it('cross a router between two subnets, whose MTU is smaller, and then NAT', () =>
    withCluster({ hosts: 3, rails: 2 }, async (cluster) => {
      await configure(cluster, [
        ['ip link set rail1 down', 'ip route add default via 10.77.0.3'],
        ['ip link set rail0 down', 'ip link set rail1 mtu 1280', 'ip route add default via 10.77.1.3'],
        ['echo 1 > /proc/sys/net/ipv4/ip_forward', 'ip link set rail1 mtu 1280'],
      ]);
      const right = [
        { ...RIGHT, rails: ['rail0'] },
        { ...RIGHT, rails: ['rail1'] },
      ];
      expect(await runJob(cluster, [0, 1], 'n0:7300')).toMatchObject(right);

      const masquerade = `nft 'add table ip t; add chain ip t c { type nat hook postrouting priority 100; }; add rule ip t c oifname rail0 masquerade'`;
      await configure(cluster, [['ip route del default'], [], [masquerade]]);
      expect(await runJob(cluster, [0, 1, 1], 'n0:7300')).toMatchObject([...right, right[1]]);
    }));

  it('need only one of two hosts to take calls, and take a relay if neither does', () =>
    withCluster({ hosts: 3 }, async (cluster) => {
      const env = { SEALRING_PORT: 7300, SEALRING_START_TIMEOUT: 60 };
      await configure(cluster, [[], [firewall(NO_CALLS)]]);
      expect(await runJob(cluster, [0, 1, 2], 'n0:7300', env)).toMatchObject(Array(3).fill(RIGHT));

      const refuse = firewall('tcp flags == syn reject with tcp reset');
      await configure(cluster, [[], ['nft flush ruleset', refuse], [refuse]]);
      const relayed = await runJob(cluster, [0, 1, 2, 2], 'n0:7300', env);
      expect(relayed).toMatchObject(Array(4).fill(RIGHT));
      expect(relayed.map(({ stderr }) => stderr.replace('running\n', '')).join('')).toBe(
        'sealring: warning: n1 and n2 cannot reach each other, so n0 relays their sealed traffic\n',
      );

      // Only the rendezvous's port is open now.
      await configure(cluster, [[firewall('tcp dport != 7200 tcp flags == syn reject with tcp reset')]]);
      const apart =
        /rank \d on n\d and rank \d on n\d cannot reach each other .*port 7300 of 10.77.0.\d: Connection refused/;
      expect(await runJob(cluster, [0, 1], 'n0:7200', env)).toMatchObject(
        Array(2).fill({ code: 'ERR_CONFIG', message: expect.stringMatching(apart) }),
      );
    }));

  it('listen only on the stated ports, where strangers get no answer and cost one line of the log', () =>
    withCluster({ hosts: 3 }, async (cluster) => {
      const stop = join(scratchFolder(), 'stop');
      const start = jobOn(cluster, [0, 0, 1], 'n0:7300', { SEALRING_PORT: 7300, LENGTH: 20_001 }, ['until', stop]);
      const listening = async (host) => (await cluster.run('ss -Hlntu', { host })).stdout.match(/(?<=:)\d+/g)?.sort();
      const visit = async (...places) => {
        const strangers = cluster.start(
          `ulimit -n 4096; exec ${process.execPath} test/ranks/strangers.js ${places.join(' ')}`,
          { host: 2 },
        );
        strangers.result.catch(() => {});
        expect((await strangers.waitFor(/waiting, with (\d+) bytes/))[1]).toBe('0');
      };
      const ranks = [start(0)];
      await expect.poll(() => listening(0), { timeout: 30_000 }).toEqual(['7300']);
      // A call that ends before its first byte is not reported, so the one warning still names the strangers' host.
      expect((await cluster.run(': </dev/tcp/n0/7300', { host: 1 })).exitCode).toBe(0);
      await visit('n0', 7300);
      ranks.push(start(1), start(2));
      await Promise.all(ranks.map((rank) => rank.waitFor(/running/)));
      expect([await listening(0), await listening(1)]).toEqual([['7300', '7301'], ['7300']]);
      await Promise.all([visit('n0', 7300, 7301), visit('n1', 7300)]);
      writeFileSync(stop, '');
      for (const outcome of await outcomesOf(ranks)) {
        expect(outcome).toMatchObject(RIGHT);
        expect(outcome.stderr.replace('running\n', '')).toMatch(
          /^sealring: warning: ignoring a connection from 10.77.0.3 .*\n$/,
        );
      }
    }));

  it('take a busy rank for alive, and notice a cut link by its silence', () =>
    withCluster({ hosts: 3 }, async (cluster) => {
      const start = jobOn(cluster, [0, 1, 2], 'n0:7300', { SEALRING_HEARTBEAT_TIMEOUT: 1.5, LENGTH: 1001 }, ['busy']);
      const ranks = [0, 1, 2].map(start);
      await Promise.all(ranks.map((rank) => rank.waitFor(/running/)));
      await cluster.cut(2);
      const lost = (rank) => ({
        code: 'ERR_PEER_LOST',
        message: expect.stringMatching(`rank ${rank} is lost on rail0: it has been silent for 1.5 s`),
      });
      expect(await outcomesOf(ranks)).toMatchObject([lost(2), lost(2), lost('[01]')]);
    }));

  it('join 64 ranks on 32 hosts, with sockets only for the peers that each uses', async () => {
    const env = { LENGTH: '6401' };
    const { exitCode, stdout, stderr } = await runRanks('rail-job.js', {
      layout: '32x2',
      emulate: true,
      launcher: 'direct',
      env,
      timeout: 280_000,
    });
    expect(exitCode, stderr).toBe(0);
    const outcomes = stdout.match(/\{.*\}/g).map((line) => JSON.parse(line));
    expect(outcomes).toMatchObject(Array(64).fill({ ...RIGHT, hosts: 32 }));
    // Rank 0 may still be closing the rendezvous's links.
    for (const { rank, sockets } of outcomes) if (rank > 0) expect(sockets).toBeLessThan(20);
  }, 300_000);
});
