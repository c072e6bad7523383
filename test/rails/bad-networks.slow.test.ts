/** What users run, on networks with firewalls, small MTUs and resets. */

import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import type { HostFindings } from '../../src/doctor/findings.js';
import { withJob } from '../elastic/job.js';
import { canEmulate, type TestCluster, withCluster } from '../support/cluster.js';
import { SEALRING } from '../support/command.js';
import { dropsLongerThan, firewall, withFaultyJob } from './faults.js';

const REFUSES_CALLS = firewall('iifname rail0 tcp flags == syn reject with tcp reset');
const RELAYED = 'n1 and n2 cannot reach each other, so n0 relays their sealed traffic';

async function sealring(cluster: TestCluster, line: string) {
  const result = await cluster.run([...SEALRING, ...line.split(' '), '--json'], { timeout: 200_000 });
  expect(result.exitCode, result.stdout + result.stderr).toBe(0);
  return { ...JSON.parse(result.stdout), stderr: result.stderr };
}

const warningsOf = ({ findings }: HostFindings): string =>
  findings.flatMap(({ state, text, remedy }) => (state === 'warning' ? `${text}: ${remedy}` : [])).join('\n');

describe.skipIf(!canEmulate)('two hosts behind inbound firewalls', { timeout: 240_000 }, () => {
  it('train through a third, as the doctor says that they can', () =>
    withCluster({ hosts: 3 }, async (cluster) => {
      for (const host of [1, 2]) expect(await cluster.run(REFUSES_CALLS, { host })).toMatchObject({ exitCode: 0 });
      const where = '-H n0,n1,n2 --launcher direct';
      const { hosts } = await sealring(cluster, `doctor ${where}`);
      expect(warningsOf(hosts[1])).toMatch(/^cannot reach n2 .*nor can it reach this host; n0 can relay between them/m);
      expect(warningsOf(hosts[2])).toContain('n2 and n1 cannot reach each other, so n0 relays');

      const data = '--model resnet8 --data fashion-mnist --epochs 1 --max-examples 480 --batch-size 16';
      const result = await sealring(cluster, `train ${where} ${data}`);
      expect(result).toMatchObject({ replicasIdentical: true, hosts: 3, stderr: expect.stringContaining(RELAYED) });
      expect(result.sealedBytes).toBeGreaterThan(10 * 77_000 * 4);
    }));

  it('outlive resets at the relay, and a rank that dies is named at once', () => {
    const setUp = (host: number): string => (host > 0 ? REFUSES_CALLS : 'true');
    return withFaultyJob({ hosts: 3, setUp, env: { SEALRING_HEARTBEAT_TIMEOUT: 600 } }, async (faulty) => {
      const { job, ranks } = faulty;
      await faulty.reports();
      const end = await faulty.strike('reset', 0, 'rail0');
      await sleep(300);
      await end();
      await faulty.healed();
      // The heartbeat's time-out is longer than this test's.
      await job.signal(ranks[2], 'KILL');
      for (const rank of ranks.slice(0, 2)) {
        const failure = await job.until(() => job.last('failed', rank));
        expect(failure).toMatchObject({ code: 'ERR_PEER_LOST', message: expect.stringContaining('rank 2 is lost') });
      }
    });
  });

  it('are members of an elastic job, which loses one of them and takes it back', () =>
    withJob(3, {}, async (job) => {
      for (const host of [1, 2]) await job.run(host, REFUSES_CALLS);
      const [a, b, c] = job.start([0, 1, 2]);
      await job.together([a, b, c]);
      await job.logs(new RegExp(RELAYED));
      await job.signal(b, 'KILL');
      await job.together([a, c]);
      await job.logs(/rank 1 on n1 (died|lost its connection); 2 ranks go on/);

      const d = job.join(1, 0);
      await job.together([a, c, d]);
      job.finish();
      for (const { ended } of [a, c, d]) expect(await ended).toMatchObject({ status: 0 });
    }));
});

it.skipIf(!canEmulate)('the doctor names the MTU of a path that drops full packets, and a rail that is left out', () =>
  withCluster({ hosts: 2, rails: 2 }, async (cluster) => {
    for (const host of [0, 1])
      expect(await cluster.run(dropsLongerThan(1400, 400), { host })).toMatchObject({ exitCode: 0 });
    const { hosts } = await sealring(cluster, 'doctor -H n0,n1 --launcher direct');
    for (const warnings of hosts.map(warningsOf)) {
      expect(warnings).toMatch(/on rail0 has an MTU of 1400, .*on both hosts set it to 1400/);
      expect(warnings).toMatch(/the rail rail1 did not connect .*drops even packets of 576 bytes/);
    }
  }),
);

it.skipIf(!canEmulate)('a job outlives an outage of 15 s, under a heartbeat time-out of 20 s', () =>
  withFaultyJob({ hosts: 2, env: { SEALRING_HEARTBEAT_TIMEOUT: 20 } }, async (faulty) => {
    await faulty.reports();
    const end = await faulty.strike('black hole', 1, 'rail0');
    await sleep(15_000);
    await end();
    // On the old connection, the kernel's next retry might come as late as the outage was long.
    const [{ paths }] = await faulty.healed();
    expect(paths[0].reconnections).toBeGreaterThan(0);
    await faulty.finish();
  }),
);
