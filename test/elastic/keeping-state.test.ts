/** An elastic job keeps its state from other jobs, and does not lose it to a discovery script. */

import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { Roster } from '../../src/launch/elastic/roster.js';
import { planTurnover } from '../../src/launch/elastic/turnover.js';
import { canEmulate } from '../support/cluster.js';
import { SEALRING } from '../support/command.js';
import { PORT, withJob } from './job.js';
import { movedTo, moveThroughBadLists, refusal, run } from './launching.js';

describe.skipIf(!canEmulate).concurrent('an elastic job', { timeout: 240_000 }, () => {
  it('is joined only on request, and not by a second job with its port', () =>
    withJob(3, {}, async (job) => {
      const flags = `--min-np 1 --port ${PORT}`;
      const launcher = run(job, 0, `-H n0,n1 --job first ${flags}`);
      await movedTo(job, ['n0', 'n1']);
      const files = ['b.onnx', 'b.ck'].map((name) => join(job.folder, name));
      const train = `train ${flags} --model resnet8 --data synthetic --export ${files[0]} --checkpoint ${files[1]}`;
      for (const [start, reason] of [
        [() => run(job, 0, flags), /another job has port 7300 .*: it is 'first', and this rank is of '\w{12}'/],
        [() => run(job, 0, `-H n0,n2 --job first ${flags}`), /another run, also named 'first'/],
        [() => run(job, 0, `--gloo -np 2 --port ${PORT}`), /another job has port 7300 .*: it is 'first'/],
        [() => job.spawn(0, [...SEALRING, ...train.split(' ')]), /another job has port 7300/],
        [() => job.join(2, 1, { SEALRING_JOB: 'second' }), /it is 'first', and this rank is of 'second'/],
      ] as const) {
        expect(await start().ended).toEqual(refusal(reason));
      }
      expect(files.filter(existsSync)).toEqual([]);
      const steps = () => job.events.filter(({ event }) => event === 'stepping');
      expect(steps()).toHaveLength(2);

      const latecomers = [job.join(2, 1), run(job, 2, `--join n0:${PORT} --job first`)];
      await job.until(() => steps().filter(({ size }) => size === 4).length >= 4);
      expect(new Set(steps().map((each) => each.job))).toEqual(new Set(['first']));
      job.finish();
      for (const { ended } of [launcher, ...latecomers]) expect(await ended).toMatchObject({ status: 0 });
    }));

  it('outlives an empty list, and moves its state to other hosts', () => moveThroughBadLists('-np 2 --min-np 1'));
});

// Each rank is written as its host and `+` (has the state), `-` (a member without it) or `?` (waits to be admitted).
it.each([
  ['a+ b+', 'a', 9, { leaving: 'b', kept: '', starting: '' }],
  ['a+ b+', 'c d', 9, { leaving: '', kept: 'a b', starting: 'c d' }],
  ['a+ b+ c-', 'c', 9, { leaving: '', kept: 'a b', starting: '' }],
  ['a+ b+ c+', 'c', 9, { leaving: 'a b', kept: '', starting: '' }],
  ['a+ b+', 'c d', 2, { leaving: '', kept: 'a b', starting: 'c' }],
  ['a+ b+ c?', 'c d', 2, { leaving: 'b', kept: 'a', starting: '' }],
  ['a+ c?', 'c', 1, { leaving: '', kept: 'a', starting: '' }],
  ['a+ c?', 'd', 9, { leaving: 'c', kept: 'a', starting: 'd' }],
  ['a+ b+', 'resting', 9, { leaving: '', kept: 'a b', starting: '' }],
])('ranks %s and the list %s, with at most %i ranks, give %o', (ranks, hosts, maxRanks, expected) => {
  const roster = new Roster();
  const words = ranks.split(' ');
  const ids = words.filter((word) => word[1] !== '?');
  for (const id of words) {
    const rank = { host: id[0], contact: { id } };
    roster.running.add(rank);
    roster.noteRecord(rank, id[1] === '?' ? { type: 'in-touch' } : { type: 'membership', number: 2, ids });
    if (id[1] === '+') roster.noteRecord(rank, { type: 'has-state', number: 2 });
  }
  const plan = planTurnover(roster, hosts.split(' '), { maxRanks, isResting: (host) => host === 'resting' });
  const named = Object.entries(plan).map(([name, list]) => [name, list.map((each) => each.host ?? each).join(' ')]);
  expect(Object.fromEntries(named)).toEqual(expected);
});
