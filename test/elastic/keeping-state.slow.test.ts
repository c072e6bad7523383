/** More of keeping-state.test.ts: long waits, full jobs and containers. */

import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, vi } from 'vitest';
import { canEmulate } from '../support/cluster.js';
import { RANK_PROGRAM, withJob } from './job.js';
import { discover, list, movedTo, moveThroughBadLists, refusal } from './launching.js';

vi.setConfig({ maxConcurrency: 2 });

describe.skipIf(!canEmulate).concurrent('an elastic job', { timeout: 240_000 }, () => {
  it('hears of a death from the witness after a freeze of 36 s', () =>
    withJob(2, { SEALRING_ELASTIC_TIMEOUT: 15 }, async (job) => {
      const [a, b] = job.start([0, 1]);
      await job.together([a, b]);
      await job.signal(b, 'STOP');
      await job.signal(a, 'KILL');
      await sleep(36_000);
      await job.signal(b, 'CONT');
      await job.together([b]);
      await job.logs(/rank 0 on n0 died; 1 rank goes on/);
    }));

  it('is not joined by the ranks of a second job that has no name either', () =>
    withJob(2, {}, async (job) => {
      const first = job.start([0, 1]);
      await job.together(first);
      for (const { ended } of job.start([0, 1, 1]))
        expect(await ended).toEqual(refusal(/another job has port 7300 .* under way/));
      const twin = job.join(1, 0, { SEALRING_RANK: 1, SEALRING_SIZE: 2, SEALRING_MIN_SIZE: 1 });
      expect(await twin.ended).toEqual(refusal(/with its rank 1 of 2 on n1/));
      expect(job.events.filter(({ event }) => event === 'stepping')).toHaveLength(2);
    }));

  it('that is full and needs all its ranks moves its state to other hosts', () =>
    moveThroughBadLists('-np 2 --min-np 2 --max-np 2'));

  it('of at most one rank moves too', () =>
    withJob(2, {}, async (job) => {
      discover(job, 'n0:2', '--min-np 1 --max-np 1');
      await movedTo(job, ['n0']);
      list(job, 'n1:2');
      expect(await movedTo(job, ['n1'])).toBeGreaterThan(0);
    }));

  it("outlives a killed rank in a container that starts as the example image's does", () =>
    withJob(2, {}, async (job) => {
      const entry = JSON.parse(/^ENTRYPOINT (.*)/m.exec(readFileSync('examples/Dockerfile', 'utf8'))[1]);
      // Without tini the shell is process 1, which does as well for a rank that is killed.
      const init = spawnSync('tini', ['--version']).status === 0 ? entry : entry.slice(entry.indexOf('--') + 1);
      const container = ['unshare', '--pid', '--fork', '--mount-proc'];
      const second = { SEALRING_RANK: 1, SEALRING_SIZE: 2, SEALRING_MIN_SIZE: 1 };
      const [a] = job.start([0], { SEALRING_SIZE: 2 });
      const b = job.join(1, 0, second, [...container, ...init, ...RANK_PROGRAM]);
      await job.together([a, b]);
      await job.order(b, 'SIGKILL call');
      await job.together([a]);
      expect((await b.ended).status).toBe(137);
      expect(job.stderr).not.toMatch(/process 1 of/);
      job.join(1, 0, {}, [...container, ...RANK_PROGRAM]);
      await job.logs(/this rank is process 1 of its container/);
    }));
});
