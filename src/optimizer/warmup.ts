import type { Communicator } from '../backend/index.js';

/**
 * The learning rate by step: it starts at `rate`, which suits one rank, and rises evenly over `steps` steps
 * to `rate × size`, which suits the larger batch of all ranks.
 */
export function warmupLearningRate(
  world: Pick<Communicator, 'rank' | 'size'>,
  rate: number,
  steps: number,
): (step: number) => number {
  if (!(rate > 0)) throw new RangeError(`the learning rate must be above 0, got ${rate}`);
  if (!(steps >= 0)) throw new RangeError(`the warm-up must last 0 steps or more, got ${steps}`);
  return (step) => rate * (1 + (world.size - 1) * (step >= steps ? 1 : step / steps));
}
