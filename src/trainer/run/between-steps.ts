/** What a run does between its steps: tests, reports and checkpoints. The ledger says when each is due. */
import { gatherOwnState, sharedTensors } from '../checkpoint/slow-link.js';
import { type Evaluation, evaluate } from '../task/evaluate.js';
import { isOutOfPatience, judgeTest, tracksBest } from './best.js';
import type { Ledger } from './ledger.js';
import type { Session } from './prepare.js';
import type { Progress } from './progress.js';
import { onRankZero } from './together.js';

/** The seconds of training between two lines of the log, where no test comes sooner. */
const REPORT_SECONDS = 10;

export const progressOf = ({ world, run }: Session): Progress | undefined =>
  world.rank === 0 ? run.options.progress : undefined;

/** Whether a multiple of `every` lies after the step `last`, and no later than `step`. */
const isDue = (every: number | undefined, last: number, step: number): boolean =>
  every !== undefined && Math.floor(step / every) > Math.floor(last / every);

const endsEpoch = ({ state, closedEpochs }: Ledger): boolean => state.position.epoch > closedEpochs;
const isTestDue = (ledger: Ledger): boolean =>
  endsEpoch(ledger) || isDue(ledger.testEvery, ledger.testedAtStep, ledger.state.position.step);
/** A resumed run does not repeat the test of its checkpoint's step, so a test that leaves a record must come first. */
const recordsTests = ({ state, outputs }: Ledger): boolean => tracksBest(state.recipe) || outputs.includes('log');

export const hasStoppedEarly = (ledger: Ledger): boolean =>
  ledger.secondsToTarget !== null || isOutOfPatience(ledger.state);

export async function doWhatIsDue(session: Session): Promise<void> {
  const { ledger } = session;
  const { step } = ledger.state.position;
  const isSaveDue = endsEpoch(ledger) || isDue(ledger.checkpointEvery, ledger.savedAtStep, step);
  const savesFirst = isSaveDue && !recordsTests(ledger);
  if (savesFirst) await save(session);
  const tests = isTestDue(ledger);
  if (tests) await testAndJudge(session);
  else if (ledger.seconds - ledger.reported.seconds >= REPORT_SECONDS) report(session);
  if (!savesFirst && (isSaveDue || (tests && hasStoppedEarly(ledger)))) await save(session);
}

/** For a run that is told to stop. It may soon be killed, so the checkpoint does not wait for a test. */
export async function saveBeforeStop(session: Session): Promise<void> {
  const { ledger, run } = session;
  if (ledger.checkpointEvery === undefined) return;
  const saved = `saved the checkpoint ${run.files?.path} after ${ledger.state.position.step} steps`;
  await save(session, `told to stop: ${saved}; --resume goes on from there`);
  if (!recordsTests(ledger) || !isTestDue(ledger)) return report(session);
  await testAndJudge(session);
  await save(session);
}

async function testAndJudge(session: Session): Promise<void> {
  const { ledger, run } = session;
  const { state } = ledger;
  const { step, epoch } = state.position;
  const note = (text: string): void => progressOf(session)?.note(text);
  const result = await test(session);
  const { accuracy, loss } = result;
  const title = endsEpoch(ledger) ? `epoch ${epoch}/${state.recipe.epochs}` : `step ${step}`;
  const share = accuracy === null ? '' : `  test accuracy ${(100 * accuracy).toFixed(2)} %`;
  note(`${title}  test loss ${loss.toFixed(4)}${share}`);
  report(session, result);
  ledger.curve.push({ step, seconds: ledger.seconds, testAccuracy: accuracy, testLoss: loss });
  ledger.trainLoss = ledger.lossSteps > 0 ? ledger.lossSum / ledger.lossSteps : null;
  if (endsEpoch(ledger)) Object.assign(ledger, { closedEpochs: epoch, lossSum: 0, lossSteps: 0 });
  if (tracksBest(state.recipe)) judgeTest(run, state, result);
  if (isOutOfPatience(state))
    note(`stopping, as ${state.best?.testsSince} test(s) have brought no gain since step ${state.best?.step}`);
  if ((accuracy ?? 0) < (ledger.targetAccuracy ?? Infinity)) return;
  ledger.secondsToTarget = ledger.seconds;
  note(`the target accuracy is reached after ${step} steps and ${ledger.seconds.toFixed(1)} s of training`);
}

export async function test({ world, run, ledger }: Session): Promise<Evaluation> {
  const { batchSize, mean, std } = ledger.state.recipe;
  ledger.lastTest = await evaluate(world, run.model, run.data.test, { batchSize, mean, std, adapt: run.adapt });
  ledger.testedAtStep = ledger.state.position.step;
  return ledger.lastTest;
}

/** Adds a line to the log. This is no collective, and a log that cannot be written does not end the run. */
function report(session: Session, result?: Evaluation): void {
  const { world, run, ledger } = session;
  const { seconds, learningRate, reported } = ledger;
  const { step, epoch, offset } = ledger.state.position;
  if (!result && step === reported.step) return;
  ledger.reported = { step, seconds, lossSum: 0, lossSteps: 0 };
  if (world.rank !== 0) return;
  const trainLoss = reported.lossSteps > 0 ? reported.lossSum / reported.lossSteps : null;
  const tested = result && { testLoss: result.loss, testAccuracy: result.accuracy };
  try {
    run.files?.report({ step, epoch: offset > 0 ? epoch + 1 : epoch, trainLoss, learningRate, seconds, ...tested });
  } catch (error) {
    progressOf(session)?.note(`warning: ${(error as Error).message}`);
  }
}

/** Without a checkpoint's path, this still makes sure that the weights are finite. */
async function save(session: Session, announcement?: string): Promise<void> {
  const { world, run, replica, ledger } = session;
  const own = ledger.checkpointEvery === undefined ? [] : await gatherOwnState(world, replica);
  const tensors = new Map([...run.tensors, ...sharedTensors(replica), ...own]);
  await onRankZero(world, () => {
    for (const note of [run.files?.save(tensors, ledger.state), announcement])
      if (note) progressOf(session)?.note(note);
  });
  ledger.savedAtStep = ledger.state.position.step;
}
