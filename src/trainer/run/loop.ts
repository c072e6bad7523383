/** The steps of a run. It can start from any state of the ledger. */
import { batches } from '../data/batches.js';
import { schedule } from '../optim/schedule.js';
import type { Evaluation } from '../task/evaluate.js';
import { doWhatIsDue, hasStoppedEarly, progressOf, saveBeforeStop, test } from './between-steps.js';
import { planElasticEpoch, planFixedEpoch } from './epoch-plan.js';
import type { Session } from './prepare.js';
import { TrainingStopped } from './stop.js';
import { onRankZero } from './together.js';

/** Trains until the last epoch has ended, or the target or the patience stops the run. Resolves to the last test. */
export async function trainToEnd(session: Session): Promise<Evaluation> {
  const { world, run, ledger } = session;
  const { recipe, position } = ledger.state;
  // An elastic rank that is told to stop leaves at a commit, and the others go on.
  if (!session.commit) session.replica.stopSignal = run.options.signal;
  if (ledger.outputs.includes('log')) {
    const note = await onRankZero(world, () => run.files?.rewindLog(ledger.reported.step, position.step));
    if (note) progressOf(session)?.note(note);
  }
  await doWhatIsDue(session);
  while (position.epoch < recipe.epochs && !hasStoppedEarly(ledger)) await trainEpoch(session);
  return ledger.lastTest ?? test(session);
}

async function trainEpoch(session: Session): Promise<void> {
  const { world, run, replica, ledger } = session;
  const { recipe, position, examples: count, size } = ledger.state;
  const { epochs, warmupEpochs } = recipe;
  const { epoch } = position;
  const rateAt = schedule(recipe.schedule, {
    peak: recipe.learningRate,
    warmup: warmupEpochs && warmupEpochs / epochs,
  });
  const plan = (session.commit ? planElasticEpoch : planFixedEpoch)(world, ledger.state);
  const stepsBefore = Math.floor(position.offset / (recipe.batchSize * size));
  const endEpoch = (): unknown => Object.assign(position, { epoch: epoch + 1, offset: 0 });
  if (plan.length === 0) {
    endEpoch();
    return doWhatIsDue(session);
  }

  let taken = 0;
  let stepsAlone = 0;
  let stepStart = performance.now();
  for await (const next of batches(
    run.data.train,
    plan.map(({ indices }) => indices),
    { ...recipe, epoch },
  )) {
    const { total, weight } = plan[taken++];
    const { batch, labels } = run.adapt(next);
    const learningRate = rateAt((epoch + position.offset / count) / epochs);
    replica.optimizer.learningRate = learningRate;
    ledger.learningRate = learningRate;
    const waitedBefore = replica.waitedSeconds;
    let loss = await replica.step(batch, labels, position.step, weight);
    if (taken === plan.length) loss = (await replica.finishPeriod()) ?? loss;
    // Under local steps, ranks share their loss and their weights only at an average, so all else waits for one.
    const agree = replica.optimizer.replicasAgree;
    stepsAlone++;
    if (agree) {
      if (!Number.isFinite(loss)) await diverge(session, loss);
      for (const sums of [ledger, ledger.reported]) {
        sums.lossSum += loss * stepsAlone;
        sums.lossSteps += stepsAlone;
      }
      stepsAlone = 0;
    }
    position.step++;
    position.offset += total;
    ledger.examples += total;
    ledger.waitedSeconds += replica.waitedSeconds - waitedBefore;
    ledger.seconds += (performance.now() - stepStart) / 1000;

    const imagesPerSecond = ledger.examples / ledger.seconds;
    const secondsLeft = ((epochs - epoch) * count - position.offset) / imagesPerSecond;
    const place = { epoch: epoch + 1, epochs, step: stepsBefore + taken, steps: stepsBefore + plan.length };
    progressOf(session)?.step({ ...place, loss, learningRate, imagesPerSecond, secondsLeft });
    if (taken === plan.length) endEpoch();
    if (agree) {
      const commitStart = performance.now();
      await session.commit?.();
      ledger.seconds += (performance.now() - commitStart) / 1000;
      if (replica.isAskedToStop) {
        await saveBeforeStop(session);
        throw new TrainingStopped(position);
      }
      await doWhatIsDue(session);
    }
    if (hasStoppedEarly(ledger)) return;
    stepStart = performance.now();
  }
}

function diverge({ world, run, ledger }: Session, loss: number): Promise<unknown> {
  return onRankZero(world, () =>
    Promise.reject(run.files?.diverged(`the loss is ${loss}, which is not finite,`, ledger.state.position)),
  );
}
