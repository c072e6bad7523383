/** The steps of a run, and the tests and checkpoints between them. It can start from any state of the ledger. */
import { gatherOwnState, sharedTensors } from '../checkpoint/slow-link.js';
import { batches } from '../data/batches.js';
import { schedule } from '../optim/schedule.js';
import { type Evaluation, evaluate } from '../task/evaluate.js';
import { planElasticEpoch, planFixedEpoch } from './epoch-plan.js';
import type { Session } from './prepare.js';
import type { Progress } from './progress.js';
import { onRankZero } from './together.js';

const progressOf = ({ world, run }: Session): Progress | undefined =>
  world.rank === 0 ? run.options.progress : undefined;

/** Trains until the last epoch has ended or the target accuracy is reached. Resolves to the last test. */
export async function trainToEnd(session: Session): Promise<Evaluation> {
  const { ledger } = session;
  const { recipe, position } = ledger.state;
  await doWhatIsDue(session);
  while (position.epoch < recipe.epochs && ledger.secondsToTarget === null) await trainEpoch(session);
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
    const waitedBefore = replica.waitedSeconds;
    let loss = await replica.step(batch, labels, position.step, weight);
    if (taken === plan.length) loss = (await replica.finishPeriod()) ?? loss;
    // Under local steps, ranks share their loss and their weights only at an average, so all else waits for one.
    const agree = replica.optimizer.replicasAgree;
    stepsAlone++;
    if (agree) {
      if (!Number.isFinite(loss)) await diverge(session, loss);
      ledger.lossSum += loss * stepsAlone;
      ledger.lossSteps += stepsAlone;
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
      await doWhatIsDue(session);
    }
    if (ledger.secondsToTarget !== null) return;
    stepStart = performance.now();
  }
}

function diverge({ world, run, ledger }: Session, loss: number): Promise<unknown> {
  return onRankZero(world, () =>
    Promise.reject(run.files?.diverged(`the loss is ${loss}, which is not finite,`, ledger.state.position)),
  );
}

/** Whether a multiple of `every` lies after the step `last`, and no later than `step`. */
const isDue = (every: number | undefined, last: number, step: number): boolean =>
  every !== undefined && Math.floor(step / every) > Math.floor(last / every);

async function doWhatIsDue(session: Session): Promise<void> {
  const { ledger } = session;
  const { step, epoch } = ledger.state.position;
  const endsEpoch = epoch > ledger.closedEpochs;
  if (endsEpoch || isDue(ledger.checkpointEvery, ledger.savedAtStep, step)) await save(session);
  if (!endsEpoch && !isDue(ledger.testEvery, ledger.testedAtStep, step)) return;

  const { accuracy, loss } = await test(session);
  const title = endsEpoch ? `epoch ${epoch}/${ledger.state.recipe.epochs}` : `step ${step}`;
  const share = accuracy === null ? '' : `  test accuracy ${(100 * accuracy).toFixed(2)} %`;
  progressOf(session)?.note(`${title}  test loss ${loss.toFixed(4)}${share}`);
  ledger.curve.push({ step, seconds: ledger.seconds, testAccuracy: accuracy, testLoss: loss });
  ledger.trainLoss = ledger.lossSteps > 0 ? ledger.lossSum / ledger.lossSteps : null;
  if (endsEpoch) Object.assign(ledger, { closedEpochs: epoch, lossSum: 0, lossSteps: 0 });
  if ((accuracy ?? 0) < (ledger.targetAccuracy ?? Infinity)) return;
  if (ledger.savedAtStep < step) await save(session);
  ledger.secondsToTarget = ledger.seconds;
  progressOf(session)?.note(
    `the target accuracy is reached after ${step} steps and ${ledger.seconds.toFixed(1)} s of training`,
  );
}

async function test({ world, run, ledger }: Session): Promise<Evaluation> {
  const { batchSize, mean, std } = ledger.state.recipe;
  ledger.lastTest = await evaluate(world, run.model, run.data.test, { batchSize, mean, std, adapt: run.adapt });
  ledger.testedAtStep = ledger.state.position.step;
  return ledger.lastTest;
}

/** Without a checkpoint's path, this still makes sure that the weights are finite. */
async function save(session: Session): Promise<void> {
  const { world, run, replica, ledger } = session;
  const own = ledger.checkpointEvery === undefined ? [] : await gatherOwnState(world, replica);
  const tensors = new Map([...run.tensors, ...sharedTensors(replica), ...own]);
  const note = await onRankZero(world, () => run.files?.save(tensors, ledger.state));
  if (note) progressOf(session)?.note(note);
  ledger.savedAtStep = ledger.state.position.step;
}
