import type { Communicator } from '../../backend/index.js';
import type { TrainOptions } from './options.js';
import { prepare } from './prepare.js';
import { finishRun, type TrainResult } from './result.js';

/** Trains a model on all ranks of `world`. Every rank calls this with the same options. */
export async function train(world: Communicator, options: TrainOptions = {}): Promise<TrainResult> {
  const tally = { start: performance.now(), sealedBytes: -world.stats().sealedBytes, membershipChanges: 0 };
  const session = await prepare(world, options);
  try {
    return await finishRun(session, tally);
  } finally {
    if (session.run.model !== options.model) await session.run.model.dispose();
  }
}
