/** Which examples a rank takes in each step that is left of an epoch. */
import type { Communicator } from '../../backend/index.js';
import { ElasticSampler } from '../../elastic/index.js';
import type { RunState } from '../checkpoint/run-state.js';
import { epochIndices } from '../data/batches.js';

type Place = Pick<Communicator, 'rank' | 'size'>;

export interface PlannedStep {
  indices: Uint32Array;
  /** The examples of all ranks together. */
  total: number;
  /** This rank's share of them, over an even share. */
  weight: number;
}

/** Every rank takes a full batch, and what does not fill a last step is left out. */
export function planFixedEpoch({ rank, size }: Place, { recipe, examples, position }: RunState): PlannedStep[] {
  const steps = epochIndices(examples, { ...recipe, ...position, rank, size });
  return steps.map((indices) => ({ indices, total: recipe.batchSize * size, weight: 1 }));
}

/** The ranks share out the total batch that the run began with, and the epoch uses every example. */
export function planElasticEpoch(world: Place, { recipe, size, examples: count, position }: RunState): PlannedStep[] {
  const sampler = new ElasticSampler(count);
  sampler.loadState({ count, seed: recipe.seed, epoch: position.epoch, position: position.offset });
  const batch = recipe.batchSize * size;
  const steps: PlannedStep[] = [];
  for (let left = count - position.offset; left > 0; ) {
    // A step on a few examples would be noisy, so a small rest joins the step before it.
    const total = left < 1.5 * batch ? left : batch;
    const indices = sampler.takeShare(world, total);
    const weight = (indices.length * world.size) / total;
    // A rank with no share still takes part, with an example that counts for nothing.
    steps.push({ indices: indices.length > 0 ? indices : Uint32Array.of(0), total, weight });
    left -= total;
  }
  return steps;
}
