export {
  type Checkpoint,
  type CheckpointOptions,
  checkpointTensors,
  loadCheckpoint,
  restoreTensors,
  saveCheckpoint,
} from './checkpoint/checkpoint.js';
export type { Tensor } from './checkpoint/safetensors.js';
export { type BatchOptions, batches, type EpochPlan, epochIndices, type LabelledBatch } from './data/batches.js';
export { arrayDataset, type Data, type Dataset, type Example, makeData } from './data/dataset.js';
export { readIdx } from './data/idx.js';
export { type DataOptions, loadData } from './data/load.js';
export { readNpy } from './data/npy.js';
export { type EvaluateOptions, type Evaluation, evaluate } from './evaluate.js';
export { buildModel, loadModel, MODEL_NAMES } from './model.js';
export type * from './model-api.js';
export { AdamW, type AdamWOptions } from './optim/adamw.js';
export { SCHEDULE_NAMES, type ScheduleName, type ScheduleOptions, schedule } from './optim/schedule.js';
export { SGD, type SgdOptions } from './optim/sgd.js';
export type { TrainOptions } from './prepare.js';
export { type Progress, printProgress, type StepProgress } from './progress.js';
export { defaultThreads, type Recipe } from './recipe.js';
export { Replica, type ReplicaOptions } from './replica.js';
export type { RunState } from './run-files.js';
export { defaultImageSize } from './task.js';
export { type TrainResult, train } from './train.js';
