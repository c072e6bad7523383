import { expect, it } from 'vitest';
import { MemoryInUse, type Use } from '../../src/backend/calls/overlap.js';
import { seeded } from '../ranks/outcomes.js';

it('finds the overlaps that a comparison of all pairs finds, as uses come and go', () => {
  const random = seeded(3);
  const below = (limit: number): number => Math.floor(random() * limit);
  const [memory, buffer] = [new MemoryInUse(), new ArrayBuffer(0)];
  const held: Use[] = [];
  const [expected, found]: boolean[][] = [[], []];
  for (let step = 0; step < 6000; step++) {
    if (held.length > 0 && random() < (step < 4000 ? 0.2 : 0.9)) memory.release(held.splice(below(held.length), 1));
    const start = 4 * below(3000);
    const end = start + 1 + below(random() < 0.02 ? 500 : 8);
    const use = { buffer, start, end, sharing: random() < 0.5 ? 'read' : undefined, owner: `use ${step}` };
    const clashes = (other: Use) => other.start < end && start < other.end && !(use.sharing && other.sharing);
    expected.push(held.some(clashes));
    try {
      memory.claim([use]);
      held.push(use);
      found.push(false);
    } catch (error) {
      found.push(error instanceof RangeError);
    }
  }
  expect(found).toEqual(expected);
  expect(new Set(found).size).toBe(2);
});
