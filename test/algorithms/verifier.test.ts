import { describe, expect, test } from 'vitest';
import { findAlgorithm } from '../../src/backend/planner/algorithms/index.js';
import { INPUT, OUTPUT, SCRATCH, SHARED, sharedAt } from '../../src/backend/planner/algorithms/pieces/builder.js';
import { regularTopology } from '../../src/backend/planner/plan/layouts.js';
import type { Algorithm, Collective, Job, Step } from '../../src/backend/planner/plan/steps.js';
import { PlanFault, verify } from '../../src/backend/planner/plan/verify/index.js';
import { allPlans, EVERY_ALGORITHM, jobOf, randomJob, seeded } from './support.js';

function faultOf(algorithm: Algorithm, job: Job, edit: (plans: Step[][]) => void = () => {}): PlanFault | undefined {
  const plans = allPlans(algorithm, job).map((plan) => [...plan]);
  edit(plans);
  try {
    verify(algorithm, job, (rank) => plans[rank]);
  } catch (error) {
    if (error instanceof PlanFault) return error;
    throw error;
  }
}

const first = (plan: Step[], kind: Step['kind']): number => plan.findIndex((step) => step.kind === kind);
const mlRs = findAlgorithm('allreduce', 'ml-rs');
const twoByTwo = jobOf(regularTopology(2, 2));

function expectFault(fault: PlanFault | undefined, kind: string, message: RegExp): void {
  expect(fault?.kind).toBe(kind);
  expect(fault?.message).toMatch(message);
}

describe('a plan broken on purpose', () => {
  test('a lost block', () => {
    const fault = faultOf(mlRs, twoByTwo, (plans) => plans[3].pop());
    expectFault(fault, 'lost', /rank 3: block 0 of the output is never written/);
  });

  test('a lost contribution', () => {
    const fault = faultOf(mlRs, twoByTwo, ([plan]) => {
      const at = first(plan, 'reduce');
      plan[at] = { kind: 'copy', blocks: [0, 1], from: INPUT, to: SHARED };
    });
    expectFault(fault, 'lost', /block 0 .* lacks the contribution of rank 1/);
  });

  test('a doubled block', () => {
    const fault = faultOf(mlRs, twoByTwo, ([plan]) => {
      plan.splice(first(plan, 'reduce') + 1, 0, { kind: 'reduce', blocks: [1], from: INPUT, onto: SHARED, to: SHARED });
    });
    expectFault(fault, 'doubled', /block 1 .* holds the contribution of rank 0 twice/);
  });

  test('a block in the place of another', () => {
    const fault = faultOf(mlRs, twoByTwo, ([plan]) => {
      plan.push({ kind: 'copy', blocks: [0], from: sharedAt(1), to: OUTPUT });
    });
    expectFault(fault, 'misplaced', /rank 0: block 0 .* holds data of block 1/);
  });

  test('a deadlock', () => {
    const fault = faultOf(mlRs, twoByTwo, (plans) => {
      for (const plan of plans) plan.unshift(...plan.splice(first(plan, 'recv'), 1));
    });
    expectFault(fault, 'deadlock', /4 of the ranks .* rank 0, step 1 \(recv from rank 2/);
  });

  test('a read that does not wait for the write, though the write happens to come first', () => {
    const fault = faultOf(mlRs, twoByTwo, (plans) => plans[1].splice(first(plans[1], 'wait'), 1));
    expectFault(fault, 'race', /rank 1, .* reads shared slot \d+ while rank 0 may be writing it/);
  });

  test('a slot overwritten while it is read', () => {
    const fault = faultOf(findAlgorithm('allgather', 'direct'), jobOf(regularTopology(1, 2)), ([plan]) => {
      plan.push({ kind: 'copy', blocks: [0], from: INPUT, to: SHARED });
    });
    expectFault(fault, 'race', /writes shared slot 0 while rank 1 may be reading it/);
  });

  test('a claimed frame overwritten while it is sent', () => {
    const fault = faultOf(findAlgorithm('allgather', 'hs2'), twoByTwo, ([plan]) => {
      plan.push({ kind: 'copy', blocks: [0], from: OUTPUT, to: sharedAt(5) });
    });
    expectFault(fault, 'race', /writes shared slot 5 while rank 0 may be reading it/);
  });

  test('a block that is no number', () => {
    const fault = faultOf(mlRs, twoByTwo, (plans) =>
      plans[2].unshift({ kind: 'copy', blocks: [Number.NaN], from: INPUT, to: OUTPUT }),
    );
    expectFault(fault, 'malformed', /rank 2, step 1: NaN/);
  });

  test('a repeated nonce', () => {
    const fault = faultOf(mlRs, twoByTwo, ([plan]) => plan.push(plan[first(plan, 'seal')]));
    expectFault(fault, 'nonce', /rank 0, .* repeats a nonce/);
  });

  test("a frame sealed in another rank's name", () => {
    const fault = faultOf(mlRs, twoByTwo, (plans) => plans[1].push(plans[0][first(plans[0], 'seal')]));
    expectFault(fault, 'nonce', /nonce of rank 0/);
  });

  test('a message that nobody receives', () => {
    const fault = faultOf(mlRs, twoByTwo, ([plan]) => plan.push(plan[first(plan, 'send')]));
    expectFault(fault, 'frame', /rank 2 never receives a message of rank 0/);
  });

  test('input read after a call in place has overwritten it', () => {
    const fault = faultOf(mlRs, twoByTwo, ([plan]) =>
      plan.push({ kind: 'copy', blocks: [2], from: INPUT, to: SCRATCH }),
    );
    expectFault(fault, 'aliasing', /block 2/);
  });

  test('more shared slots or blocks than the shape declares', () => {
    const claiming = (split: number, sharedSlots: number): Algorithm => ({
      ...mlRs,
      shape: () => ({ split, sharedSlots }),
    });
    expect(faultOf(claiming(4, 4), twoByTwo)).toBeUndefined();
    expectFault(faultOf(claiming(4, 3), twoByTwo), 'shape', /declares 3 slots/);
    expectFault(faultOf(claiming(3, 4), twoByTwo), 'shape', /declares 3 blocks/);
  });

  test('a false claim to sum once', () => {
    const fault = faultOf({ ...findAlgorithm('allreduce', 'ml-rd'), sumsOnce: true }, twoByTwo);
    expectFault(fault, 'sums-once', /summed more than once/);
  });

  const onOneHost = (collective: Collective, plan: (rank: number) => Step[]): PlanFault | undefined =>
    faultOf(
      { collective, name: 'test', shape: () => ({ split: 1, sharedSlots: 3 }), plan: (_, rank) => plan(rank) },
      jobOf(regularTopology(1, 3)),
    );

  test('ranks that sum in different orders', () => {
    const fault = onOneHost('allreduce', (rank) => [
      { kind: 'copy', blocks: [0], from: INPUT, to: sharedAt(rank) },
      { kind: 'signal', stage: 1 },
      ...[(rank + 1) % 3, (rank + 2) % 3].flatMap((peer, i): Step[] => [
        { kind: 'wait', peer, stage: 1 },
        { kind: 'reduce', blocks: [0], from: sharedAt(peer), onto: i === 0 ? INPUT : OUTPUT, to: OUTPUT },
      ]),
    ]);
    expectFault(fault, 'order', /rank 1: block 0 .* another order than on rank 0/);
  });

  test('a rank that does not hear from all', () => {
    const fault = onOneHost('barrier', (rank) => [
      { kind: 'signal', stage: 1 },
      { kind: 'wait', peer: (rank + 1) % 3, stage: 1 },
    ]);
    expectFault(fault, 'unheard', /rank 0 can finish before rank 2/);
  });
});

test.each(EVERY_ALGORITHM)('%s fails without any one step that handles data or frames', (_, algorithm) => {
  const below = seeded(7);
  for (let i = 0; i < 20; i++) {
    const job = randomJob(below);
    const rank = below(job.topology.size);
    const plan = algorithm.plan(job, rank);
    // Waits can be implied by others, and so can the opening of an empty frame.
    const needed = plan.filter(
      (step) =>
        step.kind !== 'signal' && step.kind !== 'wait' && (step.kind !== 'open' || step.frame.blocks.length > 0),
    );
    if (needed.length === 0) continue;
    const index = plan.indexOf(needed[below(needed.length)]);
    const fault = faultOf(algorithm, job, (plans) => plans[rank].splice(index, 1));
    expect(fault, `hosts ${job.topology.hostOf}, rank ${rank}: ${JSON.stringify(plan[index])}`).toBeDefined();
  }
});
