import type { RunState } from '../checkpoint/run-state.js';
import type { Evaluation } from '../task/evaluate.js';
import type { Output } from './options.js';

/** One test of the model on the whole test set. */
export interface CurvePoint {
  step: number;
  /** The time spent on training steps so far, which leaves out the start, tests and checkpoints. */
  seconds: number;
  testAccuracy: number | null;
  testLoss: number;
}

/**
 * All that a run knows apart from its tensors. These are plain values, so that an elastic commit can hold them. A new
 * world then goes on with whatever was due: a step, a test or a checkpoint.
 */
export interface Ledger {
  state: RunState;
  /** What was said before the first step. */
  notes: string[];
  /** Which of the options for files the first rank was given. */
  outputs: Output[];
  /** Undefined if the run keeps no checkpoint. */
  checkpointEvery: number | undefined;
  testEvery: number | undefined;
  targetAccuracy: number | undefined;
  /** The epochs whose closing test and checkpoint are done. */
  closedEpochs: number;
  savedAtStep: number;
  testedAtStep: number;
  /** Of all ranks together, since the run was started or resumed. */
  examples: number;
  seconds: number;
  waitedSeconds: number;
  /** Over the steps of the present epoch. */
  lossSum: number;
  lossSteps: number;
  /** The last line of the log, and the steps since then. */
  reported: { step: number; seconds: number; lossSum: number; lossSteps: number };
  /** Of the last step. */
  learningRate: number | null;
  /** The mean of the last epoch, or of its part up to the target. */
  trainLoss: number | null;
  lastTest: Evaluation | undefined;
  curve: CurvePoint[];
  secondsToTarget: number | null;
}

export function newLedger(
  state: RunState,
  plan: Pick<Ledger, 'notes' | 'outputs' | 'checkpointEvery' | 'testEvery' | 'targetAccuracy'>,
): Ledger {
  const { epoch, step } = state.position;
  return {
    ...{ state, ...plan, closedEpochs: epoch, savedAtStep: step, testedAtStep: step },
    ...{ examples: 0, seconds: 0, waitedSeconds: 0, lossSum: 0, lossSteps: 0 },
    ...{ reported: { step, seconds: 0, lossSum: 0, lossSteps: 0 }, learningRate: null },
    ...{ trainLoss: null, lastTest: undefined, curve: [], secondsToTarget: null },
  };
}
