import { describe, expect, test } from 'vitest';
import { findAlgorithm } from '../../src/backend/planner/algorithms/index.js';
import { MAPPINGS, regularTopology } from '../../src/backend/planner/plan/layouts.js';
import type { Algorithm, Job } from '../../src/backend/planner/plan/steps.js';
import { verify } from '../../src/backend/planner/plan/verify/index.js';
import { allPlans, EVERY_ALGORITHM, jobOf, randomJob, seeded } from './support.js';

function expectVerified(algorithm: Algorithm, job: Job): void {
  const where = `hosts ${job.topology.hostOf}, root ${job.root}, offload ${job.offloadShare}`;
  expect(() => verify(algorithm, job), where).not.toThrow();
}

describe.each(EVERY_ALGORITHM)('%s', (_, algorithm) => {
  test('is right on every small regular topology', () => {
    for (const hosts of [1, 2, 3, 4, 5, 8]) {
      for (const ranksPerHost of [1, 2, 3, 4]) {
        for (const mapping of MAPPINGS) expectVerified(algorithm, jobOf(regularTopology(hosts, ranksPerHost, mapping)));
      }
    }
  });

  test('is right on random topologies', () => {
    const below = seeded(2024);
    for (let i = 0; i < 150; i++) expectVerified(algorithm, randomJob(below));
  });

  test('uses the rails within a host only to offload', () => {
    const topology = regularTopology(3, 3, 'cyclic');
    const sendsLocally = (share: number): boolean =>
      allPlans(algorithm, jobOf(topology, 0, share)).some((plan, rank) =>
        plan.some((step) => step.kind === 'send' && topology.shareHost(rank, step.peer)),
      );
    expect(sendsLocally(0)).toBe(false);
    expect(sendsLocally(0.01)).toBe(algorithm.offloads === true);
  });
});

test('no algorithm is an alias of another', () => {
  const job = jobOf(regularTopology(4, 4));
  const plans = EVERY_ALGORITHM.map(([, algorithm]) => JSON.stringify(allPlans(algorithm, job)));
  expect(new Set(plans).size).toBe(plans.length);
});

test.each(['rd', 'ml-rd', 'ml-rs', 'ml-ring'])('%s copies nothing with one rank on each host', (name) => {
  const kinds = allPlans(findAlgorithm('allreduce', name), jobOf(regularTopology(5, 1)))
    .flat()
    .map(({ kind }) => kind);
  expect(new Set(kinds)).toEqual(new Set(['seal', 'send', 'recv', 'open']));
});

test('an unknown name is refused with the known ones', () => {
  expect(() => findAlgorithm('allgather', 'ring')).toThrow(RangeError);
  expect(() => findAlgorithm('allgather', 'ring')).toThrow(/'ring'.*auto, naive, o-ring.*mha$/);
});
