/** Proves that an algorithm's plans compute their collective on one job, or throws a `PlanFault` that says why not. */

import type { Algorithm, Job, Plan } from '../steps.js';
import { PlanFault } from './fault.js';
import { Machine } from './machine.js';
import { PackedPlan } from './packed.js';

export { type FaultKind, PlanFault } from './fault.js';

function checkOutputs({ ranks, values }: Machine, sumsOnce: boolean): void {
  const agreed = new Map<number, { value: number; rank: number }>();
  ranks.forEach(({ memory }, rank) => {
    memory.forEachOutput((block, value) => {
      const first = agreed.get(block);
      if (first?.value === value) return;
      const subject = `rank ${rank}: block ${block} of the output`;
      if (value < 0) throw new PlanFault('lost', `${subject} is never written`);
      values.checkComplete(value, block, subject);
      if (first) throw new PlanFault('order', `${subject} is summed in another order than on rank ${first.rank}`);
      if (sumsOnce && values.timesComputed(value) > 1) {
        throw new PlanFault('sums-once', `${subject} is summed more than once, but the algorithm declares sumsOnce`);
      }
      agreed.set(block, { value, rank });
    });
  });
}

/** `planOf` is asked once for each rank. */
export function verify(
  algorithm: Algorithm,
  job: Job,
  planOf = (rank: number): Plan => algorithm.plan(job, rank),
): void {
  const shape = algorithm.shape(job);
  if (!(Number.isInteger(shape.split) && shape.split >= 1 && Number.isInteger(shape.sharedSlots))) {
    throw new PlanFault('shape', `the shape ${JSON.stringify(shape)} needs whole numbers, and a split of at least 1`);
  }
  const plans = job.topology.hostOf.map((_, rank) => new PackedPlan(planOf(rank), rank));
  const machine = new Machine({ collective: algorithm.collective, job, shape }, plans);
  machine.run();
  checkOutputs(machine, algorithm.sumsOnce ?? false);
  for (const { clock } of machine.ranks) {
    const unheard = clock.unheard();
    if (unheard >= 0) throw new PlanFault('unheard', `rank ${clock.rank} can finish before rank ${unheard} has begun`);
  }
}
