/** Elastic jobs with no launcher. rank.js checks its sums, its sampler and its commits at every step. */

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, vi } from 'vitest';
import { canEmulate } from '../support/cluster.js';
import { runCommand } from '../support/command.js';
import { type Job, withJob } from './job.js';

const QUICK = { SEALRING_HEARTBEAT_TIMEOUT: 2 };

// Each job has up to five ranks, and more of them at once would starve one another of heartbeats.
vi.setConfig({ maxConcurrency: 3 });

async function finish(job: Job, ranks): Promise<void> {
  job.finish();
  for (const { ended } of ranks) expect(await ended).toMatchObject({ status: 0 });
  expect(new Set(ranks.map((rank) => job.last('finished', rank).steps)).size).toBe(1);
}

describe.skipIf(!canEmulate).concurrent('an elastic job', { timeout: 240_000 }, () => {
  it('outlives kills in a call, a commit, a recovery and a join, down to one rank', () =>
    withJob(3, {}, async (job) => {
      const [a, b, c, d, e] = job.start([0, 1, 2, 1, 2]);
      expect((await job.together([a, b, c, d, e])).map(({ rank }) => rank)).toEqual([0, 1, 2, 3, 4]);

      await job.order(d, 'SIGKILL recovery');
      await job.order(a, 'SIGKILL call');
      expect((await job.together([b, c, e])).map(({ rank }) => rank)).toEqual([0, 1, 2]);
      await job.logs(/rank 0 on n0 (died|lost its connection).*; \d ranks go on from commit \d+, [\d.]+ s lost/);

      await job.order(b, 'SIGKILL commit');
      await job.together([c, e]);
      expect((await job.join(0, 2, { ELASTIC_ORDER: 'SIGKILL recovery' }).ended).status).toBe(137);
      await job.together([c, e]);

      // One of two is no majority, so this needs the proof of death.
      await job.signal(c, 'KILL');
      const [alone] = await job.together([e]);
      await job.logs(/rank 0 on n2 died; 1 rank goes on/);
      expect(alone.resets).toBeGreaterThanOrEqual(4);
      await finish(job, [e]);
    }));

  it('loses the rendezvous host, admits a latecomer through another, and takes SIGTERM as a notice', () =>
    withJob(4, { ...QUICK, ELASTIC_BLOCKING: 1 }, async (job) => {
      const [a, b, c] = job.start([0, 1, 2]);
      await job.together([a, b, c]);
      await job.cluster.cut(0);
      await job.signal(a, 'KILL');
      await job.together([b, c]);
      await job.logs(/rank 0 on n0 fell silent; 2 ranks go on/);

      const wrongKey = join(job.folder, 'wrong-key');
      writeFileSync(wrongKey, 'ab'.repeat(32), { mode: 0o600 });
      const stranger = job.join(3, 1, { SEALRING_KEY_FILE: wrongKey });
      const otherModel = job.join(3, 1, { ELASTIC_WEIGHTS: 9 });
      expect((await stranger.ended).stderr).toMatch(/ERR_AUTH/);
      expect((await otherModel.ended).stderr).toMatch(/weights is a Float32Array\(9\) on rank 2/);
      await job.together([b, c]);

      const d = job.join(3, 2);
      const joined = await job.together([b, c, d]);
      expect(joined.map(({ stepsLost }) => stepsLost)).toEqual([0, 0, 0]);
      expect(joined[2].from).toBeGreaterThan(0);
      await job.logs(/rank 2 on n3 joined; 3 ranks go on/);

      await job.signal(b, 'TERM');
      expect((await job.together([c, d])).map(({ stepsLost }) => stepsLost)).toEqual([0, 0]);
      expect((await b.ended).status).toBe(143);
      await job.logs(/rank 0 on n1 left on notice/);
      await finish(job, [c, d]);
    }));

  it('goes on with three of five hosts, is whole again when the split heals, and outlives freezes', () =>
    withJob(5, { ...QUICK, ELASTIC_BUSY_MS: 3000 }, async (job) => {
      const ranks = job.start([0, 1, 2, 3, 4]);
      const [a, b, c, d, e] = ranks;
      await job.together(ranks);
      await job.cluster.cut(0, 1);
      await job.together([c, d, e]);
      await job.logs(/waiting for rank 2 on n2, rank 3 on n3 and rank 4 on n4: without more than half/);
      expect([a, b].map((rank) => job.last('stepping', rank).size)).toEqual([5, 5]);
      await job.cluster.heal(0, 1);
      await job.together(ranks);

      await job.order(d, 'SIGSTOP recovery');
      await job.order(c, 'SIGSTOP call');
      await job.together([a, b, e]);
      await Promise.all([job.signal(c, 'CONT'), job.signal(d, 'CONT')]);
      const [{ changes }] = await job.together(ranks);
      // A rank whose JavaScript is busy for longer than the heartbeat's time limit stays.
      await job.order(a, 'busy call');
      await finish(job, ranks);
      expect(job.last('stepping', a).changes).toBe(changes);
    }));

  it('waits below its least size, goes on when rank 0 is started again, and gives up in time', () =>
    withJob(2, {}, async (job) => {
      const [a, b] = job.start([0, 1], { SEALRING_MIN_SIZE: 2 });
      await job.together([a, b]);
      await job.signal(a, 'KILL');
      await job.logs(/waiting for 1 more rank: the job needs 2, has 1, and has lost rank 0 on n0/);
      const [again] = job.start([0], { SEALRING_MIN_SIZE: 2, SEALRING_SIZE: 2, SEALRING_ELASTIC_TIMEOUT: 6 });
      expect((await job.together([b, again]))[1]).toMatchObject({ rank: 1, from: expect.toSatisfy((n) => n > 0) });
      await job.signal(b, 'KILL');
      expect((await again.ended).stderr).toMatch(/gave up after 6 s of waiting for 1 more rank: .* lost rank 0 on n1/);
    }));

  it.each([
    ['throw call', {}, /rank 1 on n1 ended the job: a bug of the user/],
    ['tamper call', {}, /ended the job: a frame was changed.*ERR_INTEGRITY/s],
    ['exit commit', {}, /rank 1 on n1 ended the job: it exited with status 3/],
    ['SIGKILL call', { SEALRING_RESET_LIMIT: 0 }, /more often than the reset limit of 0/],
  ])('ends, and tries nothing again, after "%s" with %o', (order, env, complaint) =>
    withJob(2, env, async (job) => {
      const [a, b] = job.start([0, 1]);
      await job.together([a, b]);
      await job.order(b, order);
      expect(await a.ended).toEqual({ status: 1, stderr: expect.stringMatching(complaint) });
      expect((await b.ended).status).not.toBe(0);
      expect(job.last('stepping', a).changes).toBe(0);
    }),
  );

  it('never starts afresh when only a latecomer without the state is left', () =>
    withJob(2, {}, async (job) => {
      const [a] = job.start([0]);
      await job.together([a]);
      // The latecomer's world fails just before it has the state.
      await job.order(a, 'SIGKILL recovery');
      const late = job.join(1, 0, { ELASTIC_ORDER: 'lose recovery' });
      expect((await late.ended).stderr).toMatch(/every rank that held the last commit is gone/);
    }));

  it('keeps TensorFlow.js replicas identical under PowerSGD, through a join and a kill', () =>
    withJob(2, {}, async (job) => {
      const program = [process.execPath, 'test/elastic/tfjs-rank.js'];
      const [a, b] = job.start([0, 1], {}, program);
      await job.together([a, b]);
      const c = job.join(0, 1, {}, program);
      await job.together([a, b, c]);
      await job.signal(a, 'KILL');
      await job.together([b, c]);
      await finish(job, [b, c]);
      const [first, second] = [b, c].map((rank) => job.last('finished', rank));
      expect(second.weights).toEqual(first.weights);
      expect(first.loss).toBeLessThan(first.firstLoss / 10);
    }));

  it('keeps its sums right and does not grow through a short soak', async () => {
    const { exitCode, stdout, stderr } = await runCommand([process.execPath, 'test/elastic/soak.js', '10'], {
      timeout: 230_000,
    });
    expect(exitCode, stdout + stderr).toBe(0);
    expect(stdout).toMatch(/steps were right through \d\d changes/);
  });
});
