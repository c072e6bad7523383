export {
  type Checkpoint,
  type CheckpointOptions,
  checkpointTensors,
  loadCheckpoint,
  restoreTensors,
  saveCheckpoint,
} from './checkpoint/checkpoint.js';
export type { RunState } from './checkpoint/run-state.js';
export type { Tensor } from './checkpoint/safetensors.js';
export { exportWeights } from './checkpoint/torch-weights.js';
export { type BatchOptions, batches, type EpochPlan, epochIndices, type LabelledBatch } from './data/batches.js';
export { arrayDataset, type Data, type Dataset, type Example, makeData } from './data/dataset.js';
export { readIdx } from './data/formats/idx.js';
export { readNpy } from './data/formats/npy.js';
export { loadData } from './data/load.js';
export type { DataOptions } from './data/options.js';
export type * from './models/api.js';
export { buildModel, buildTransformer, loadModel, MODEL_NAMES } from './models/index.js';
export { AdamW, type AdamWOptions } from './optim/adamw.js';
export { SCHEDULE_NAMES, type ScheduleName, type ScheduleOptions, schedule } from './optim/schedule.js';
export { SGD, type SgdOptions } from './optim/sgd.js';
export { type Prediction, type PredictOptions, type PredictResult, predict } from './predict/predict.js';
export { type ElasticOutcome, trainElastic } from './run/elastic.js';
export { defaultThreads, type Hyperparameters as Recipe } from './run/hyperparameters.js';
export type { CurvePoint } from './run/ledger.js';
export type { TrainOptions } from './run/options.js';
export { type Progress, printProgress, type StepProgress } from './run/progress.js';
export { Replica, type ReplicaOptions } from './run/replica.js';
export type { TrainResult } from './run/result.js';
export { TrainingStopped } from './run/stop.js';
export { train } from './run/train.js';
export { type EvaluateOptions, type Evaluation, evaluate } from './task/evaluate.js';
export { defaultImageSize } from './task/task.js';
