/** `train` for a job whose ranks come and go. */
import { type Communicator, type InitOptions, SealringError, type TypedArray } from '../../backend/index.js';
import { ElasticState, runElastic, type Savable } from '../../elastic/index.js';
import { SlowLinkState } from '../../optimizer/index.js';
import { bytesOf } from '../arrays.js';
import { RunFiles } from '../checkpoint/run-files.js';
import { saveBeforeStop } from './between-steps.js';
import type { Ledger } from './ledger.js';
import { checkCanBeFirst, checkTrainOptions, type TrainOptions, withNames } from './options.js';
import { openRun, openSession, prepare, type Run, type Session } from './prepare.js';
import { finishRun, type TrainResult } from './result.js';

export interface ElasticOutcome {
  result: TrainResult;
  /** This process's rank in the last world. */
  rank: number;
}

/** Null until the first world has begun the run, since only its first rank can read the checkpoint to resume. */
type Saved = { ledger: Ledger; arrays: Map<string, TypedArray> } | null;

/** The part of a run that every commit holds. */
class CommittedRun implements Savable<Saved> {
  run: Run | undefined;
  ledger: Ledger | undefined;

  constructor(private readonly options: TrainOptions) {}

  saveState(): Saved {
    const { run, ledger } = this;
    return run && ledger ? { ledger, arrays: new Map([...run.tensors].map(([name, { data }]) => [name, data])) } : null;
  }

  /** A latecomer opens its model and data here, because an error at this point ends it alone and not the job. */
  async loadState(saved: Saved): Promise<void> {
    if (!saved) return this.close();
    this.run ??= await joinRun(this.options, saved.ledger);
    for (const name of new Set([...this.run.tensors.keys(), ...saved.arrays.keys()])) {
      const [live, committed] = [this.run.tensors.get(name)?.data, saved.arrays.get(name)];
      if (!live || live.byteLength !== committed?.byteLength) throw cannotJoin(`its model differs in "${name}"`);
      bytesOf(live).set(bytesOf(committed));
    }
    this.ledger = saved.ledger;
  }

  async close(): Promise<void> {
    const model = this.run?.model;
    this.run = undefined;
    this.ledger = undefined;
    if (model !== this.options.model) await model?.dispose();
  }
}

const cannotJoin = (cause: string): SealringError =>
  new SealringError('ERR_MISMATCH', `this rank cannot join the job: ${cause}`);

/** A latecomer takes the job's settings, but its copies of the model and the data may lie elsewhere. */
async function joinRun(options: TrainOptions, { state: { recipe, facts }, outputs }: Ledger): Promise<Run> {
  checkTrainOptions(options);
  checkCanBeFirst(options, outputs);
  const { model = recipe.model, data = recipe.data, testData = recipe.testData } = withNames(options);
  const own = { model, data, testData };
  const files = new RunFiles({ ...withNames(options), ...own }, { reads: false, concurrent: true });
  const run = await openRun({ localSize: 1 }, options, { ...recipe, ...own }, files);
  const subjects = { train: 'training data', test: 'test data', classes: 'list of classes' } as const;
  for (const key of Object.keys(subjects) as (keyof typeof subjects)[]) {
    if (String(facts?.[key]) === String(run.facts[key])) continue;
    throw cannotJoin(`its ${subjects[key]} is ${run.facts[key]}, but the job's is ${facts?.[key]}`);
  }
  if (facts?.graph && run.facts.graph && facts.graph !== run.facts.graph)
    throw cannotJoin('its model has another graph');
  return run;
}

/**
 * A commit at which ranks come or go rejects, but the ranks can still talk. Those that leave may be the last, as when a
 * batch queue ends the job, so this is the moment for a checkpoint. In a world that is really lost, this rejects too.
 */
async function saveIfToldToStop(session: Session, error: unknown): Promise<void> {
  const { world, run, ledger } = session;
  if ((error as SealringError).code !== 'ERR_PEER_LOST' || ledger.checkpointEvery === undefined) return;
  const [isTold] = await world.allreduce(Uint8Array.of(Number(run.options.signal?.aborted ?? false)), { op: 'max' });
  if (isTold) await saveBeforeStop(session);
}

/**
 * Like `train`, inside `runElastic`: the run goes on when ranks come and go, with the same total batch size, and uses
 * each example once an epoch. Whichever rank is first writes the files and hears of the progress.
 */
export async function trainElastic(options: TrainOptions = {}, initOptions?: InitOptions): Promise<ElasticOutcome> {
  const start = performance.now();
  const committed = new CommittedRun(options);
  const slowLinkState = new SlowLinkState();
  const state = new ElasticState({ committed, slowLinkState });
  let sealedBytes = 0;

  async function enter(world: Communicator): Promise<Session> {
    const { run, ledger } = committed;
    if (run && ledger) return openSession(world, run, ledger, { broadcast: false, slowLinkState });
    const session = await prepare(world, options, { slowLinkState });
    committed.run = session.run;
    committed.ledger = session.ledger;
    await state.commit();
    return session;
  }

  async function trainIn(world: Communicator): Promise<ElasticOutcome> {
    const tally = { start, sealedBytes, membershipChanges: state.membershipChanges };
    const session = await enter(world);
    const commit = async (): Promise<void> => {
      // The bytes are counted now, as a world that is lost can no longer be asked.
      sealedBytes = tally.sealedBytes + world.stats().sealedBytes;
      try {
        await state.commit();
      } catch (error) {
        await saveIfToldToStop(session, error);
        throw error;
      }
    };
    return { result: await finishRun({ ...session, commit }, tally), rank: world.rank };
  }

  try {
    return await runElastic(state, trainIn, initOptions);
  } finally {
    await committed.close();
  }
}
