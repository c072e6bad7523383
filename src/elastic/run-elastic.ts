import { type Communicator, type InitOptions, init } from '../backend/index.js';
import { typeOf } from '../optimizer/checks.js';
import { ElasticRank, type Training } from './elastic-rank.js';
import { isElastic } from './settings.js';
import { Commits } from './state/commits.js';
import { controlsOf, type ElasticState } from './state/elastic-state.js';

/** A job of fixed size never goes back to a commit, so it keeps none. Its ranks still start from rank 0's values. */
async function runOnce<Result>(
  state: ElasticState<object>,
  train: Training<Result>,
  options?: InitOptions,
): Promise<Result> {
  const world = await init(options);
  await startFromFirstRank(world, state.values);
  return train(world);
}

async function startFromFirstRank(world: Communicator, values: object): Promise<void> {
  const commits = new Commits(values);
  await commits.begin();
  await commits.synchronize(world, 1, Array(world.size).fill(commits.holding));
}

/**
 * Calls `train` with a world, and again with a new world whenever ranks have come or gone; `state.values` then holds
 * the last commit on every rank. Resolves to what `train` returns. In a job that is not elastic, it is called once.
 */
export async function runElastic<Result>(
  state: ElasticState<object>,
  train: Training<Result>,
  options?: InitOptions,
): Promise<Result> {
  const controls = controlsOf(state);
  if (typeof train !== 'function') throw new TypeError(`the second argument must be a function, got ${typeOf(train)}`);
  if (controls.committer) throw new TypeError('runElastic is already running with this state');
  const rank = isElastic(options) ? new ElasticRank(state.values, controls, train, options) : undefined;
  controls.committer = rank ?? { commit: async () => {} };
  try {
    return await (rank ? rank.run() : runOnce(state, train, options));
  } finally {
    controls.committer = undefined;
  }
}
