import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import type { AnsweredRank, JobStatus } from '../../src/status/jobs.js';
import { withCluster } from '../support/cluster.js';
import { SEALRING } from '../support/command.js';
import { stage } from './jobs.js';

/** Takes one job on four emulated hosts through every fault, and checks that `status` tells them apart. */
export async function tellFaultsApart(algorithm: string, ranksPerHost: number, launcher: string): Promise<void> {
  const { env, job, setFault, remove } = stage();
  const size = 4 * ranksPerHost;
  const hosts = [0, 1, 2, 3].map((host) => `n${host}:${ranksPerHost}`).join();
  const lastOf = (host: number): number => (host + 1) * ranksPerHost - 1;
  await withCluster({ hosts: 4, rate: '1gbit' }, async (cluster) => {
    const running = cluster.start(
      [...SEALRING, 'run', '--launcher', launcher, '-H', hosts, '--job', 'faulty', ...job(algorithm)],
      { env: { ...env, SEALRING_HEARTBEAT_TIMEOUT: '60' }, timeout: 170_000 },
    );
    const ask = async (...flags: string[]): Promise<string> => {
      const { exitCode, stdout, stderr } = await cluster.run([...SEALRING, 'status', 'faulty', ...flags], { env });
      expect(exitCode, stderr).toBe(0);
      return stdout;
    };
    const status = async (...flags: string[]): Promise<JobStatus> => JSON.parse(await ask('--json', ...flags)).jobs[0];
    /** A verdict goes by the last few seconds, so it takes a while to follow a change. */
    const until = async (cause: JobStatus['cause']): Promise<JobStatus> => {
      for (const deadline = Date.now() + 30_000; ; await sleep(500)) {
        const seen = await status();
        if (seen.cause === cause) return seen;
        expect(Date.now(), `no verdict of ${cause}:\n${JSON.stringify(seen)}`).toBeLessThan(deadline);
      }
    };
    const shape = async (rate: string): Promise<void> => {
      const command = `PATH=$PATH:/usr/sbin:/sbin tc qdisc change dev rail0 root tbf rate ${rate} burst 32k limit 400k`;
      expect(await cluster.run(command, { host: 2 })).toMatchObject({ exitCode: 0 });
    };

    await running.waitFor(/running/);
    await sleep(2000);
    const healthy = await status('-H', 'n3');
    expect(healthy, JSON.stringify(healthy)).toMatchObject({ name: 'faulty', cause: 'none', slowest: null });
    expect(healthy.ranks.map(({ rank, host, state }) => [rank, host, state])).toEqual(
      Array.from({ length: size }, (_, rank) => [rank, `n${Math.floor(rank / ranksPerHost)}`, 'running']),
    );

    setFault(`slow ${lastOf(1)}`);
    expect(await until('computing')).toMatchObject({
      slowest: { kind: 'rank', rank: lastOf(1), host: 'n1' },
      verdict: expect.stringMatching(`^rank ${lastOf(1)} on n1 computes [\\d.]+ times as long as the others$`),
    });

    setFault('');
    await shape('20mbit');
    const link = await until('link');
    expect(link.slowest).toEqual({ kind: 'link', host: 'n2', rail: 'rail0' });
    expect(link.verdict).toMatch(/^n2 sends at [\d.]+ Mbit\/s on rail0, the others at \d+/);
    expect(await ask()).toMatch(/^ +\d +n2 +\d+ +\d+ % +[\d.]+ Mbit\/s +\d\d+ % /m);
    await shape('1gbit');

    setFault(`hung ${size - 1}`);
    const hung = await until('absent');
    expect(hung.slowest).toEqual({ kind: 'rank', rank: size - 1, host: 'n3' });
    expect(hung.verdict).toMatch(
      new RegExp(`^ranks 0 to ${size - 2} wait in allreduce \\d+; rank ${size - 1} on n3 has not called it$`),
    );

    const { pid } = hung.ranks[0] as AnsweredRank;
    await cluster.run(`kill -STOP ${pid}`);
    const frozen = await status();
    await cluster.run(`kill -CONT ${pid}`);
    expect(frozen).toMatchObject({ cause: 'silent', slowest: { kind: 'rank', rank: 0, host: 'n0' } });
    expect(frozen.ranks.map(({ state }) => state)).toEqual(['silent', ...Array(size - 1).fill('running')]);
    running.kill();
    await running.result;
  }).finally(remove);
}
