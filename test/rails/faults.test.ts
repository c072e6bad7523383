/** Jobs whose connections break. rank.js checks every result, and each report shows that further calls got through. */

import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { canEmulate } from '../support/cluster.js';
import { dropsLongerThan, withFaultyJob } from './faults.js';

const pathOf = (report, name: string) => report.paths.find((path) => path.name === name);
const count = (text: string, pattern: RegExp) => text.split('\n').filter((line) => pattern.test(line)).length;

describe.skipIf(!canEmulate)('a job of fixed size', { timeout: 180_000 }, () => {
  it('outlives a lost adapter, a black hole, resets and an outage, and still names a rank that dies', () =>
    withFaultyJob({ hosts: 2, rails: 2, rate: '500mbit', env: { SEALRING_HEARTBEAT_TIMEOUT: 600 } }, async (faulty) => {
      const { job, ranks } = faulty;
      await faulty.reports();
      for (const [fault, rail] of [
        ['unplug', 'rail0'],
        ['black hole', 'rail1'],
      ]) {
        const lost = new RegExp(`rank 0 cannot reach rank 1 on ${rail} \\(.+\\), and goes on over rail`);
        const end = await faulty.strike(fault, 1, rail);
        await job.logs(lost);
        const [without] = await faulty.reports();
        expect(pathOf(without, rail).state).toBe('down');
        await end();
        await job.logs(new RegExp(`rank 0 has reconnected to rank 1 on ${rail} after [\\d.]+ s\n`));
        while (pathOf((await faulty.reports())[0], rail).sentBytes < pathOf(without, rail).sentBytes + 2 ** 20);
        expect(count(job.stderr, lost)).toBe(1);
      }

      for (const [fault, milliseconds] of [
        ['reset', 300],
        ['black hole', 1500],
      ] as const) {
        const reconnections = ([{ paths }]) => paths[0].reconnections + paths[1].reconnections;
        const before = reconnections(await faulty.healed());
        const end = await faulty.strike(fault, 0, 'rail*');
        await sleep(milliseconds);
        await end();
        const after = reconnections(await faulty.healed());
        if (fault === 'reset') expect(after).toBeGreaterThan(before);
      }
      const paths = (await faulty.reports()).flatMap((report) => report.paths);
      expect(paths.some(({ resentBytes }) => resentBytes > 0)).toBe(true);

      // The heartbeat's time-out is longer than this test's.
      await job.signal(ranks[1], 'KILL');
      expect(await job.until(() => job.last('failed', ranks[0]))).toMatchObject({
        code: 'ERR_PEER_LOST',
        message: expect.stringMatching(/^rank 1 is lost on rail[01]: its connection closed/),
      });
    }));

  it("fails over from a plug-in's rail to sockets", () =>
    withFaultyJob(
      { hosts: 2, rails: 2, rate: '500mbit', env: { SEALRING_RAILS: 'rail0,ucx:rail1' } },
      async (faulty) => {
        const [before] = await faulty.reports();
        const ucx = before.paths.find(({ name }) => name.includes('rail1'));
        expect(ucx.sentBytes).toBeGreaterThan(0);
        await faulty.strike('black hole', 1, 'rail1');
        await faulty.job.logs(/rank 0 cannot reach rank 1 on \S*rail1 .*, and goes on over rail0/);
        await faulty.finish();
      },
    ));

  it('finds the MTU of a path that drops full packets, and leaves out a rail that drops nearly all', () => {
    const setUp = () => dropsLongerThan(1500, 1387, 400);
    return withFaultyJob({ hosts: 2, rails: 3, rate: '200mbit', setUp }, async (faulty) => {
      for (const { paths } of await faulty.reports())
        expect(paths).toMatchObject(['rail0', 'rail1'].map((name) => ({ name, state: 'up', reconnections: 0 })));
      await faulty.finish();
      const { stderr } = faulty.job;
      expect(stderr).toMatch(/the path from n0 to n1 on rail0 has an MTU of 1500,/);
      expect(stderr).toMatch(/the path from n0 to n1 on rail1 has an MTU of 1387,/);
      expect(stderr).toMatch(/the rail rail2 did not connect .*drops even packets of 576 bytes.*; leaving it out/);
    });
  });
});
