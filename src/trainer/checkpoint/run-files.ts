import { existsSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { readKeyFile, SealringError } from '../../backend/index.js';
import { checkOutput } from '../../common/output-file.js';
import { badFile } from '../files.js';
import type { Recipe } from '../run/recipe.js';
import { checkCheckpointPath, loadCheckpoint, restoreTensors, saveCheckpoint } from './checkpoint.js';
import type { Tensor } from './safetensors.js';

export interface FileOptions {
  /** The file to keep the run's state in. A folder stands for `checkpoint.safetensors` inside it. */
  checkpoint?: string;
  /** A key file that seals the checkpoints. */
  checkpointKey?: string;
  /** A checkpoint to go on from, or true for `checkpoint` if it exists yet. */
  resume?: string | boolean;
  /** Where to write the trained model for inference, as ONNX. */
  export?: string;
}

export interface Position {
  /** Completed epochs. */
  epoch: number;
  /** The examples of the next epoch that all ranks together have used. */
  offset: number;
  /** Completed steps of the whole run. */
  step: number;
}

/** What a checkpoint of `train` holds beside its tensors. */
export interface RunState {
  recipe: Recipe;
  /** The world size. */
  size: number;
  /** The size of the training set, without which `position` means nothing. */
  examples: number;
  position: Position;
}

function fileOf(path: string): string {
  const isFolder = path.endsWith('/') || statSync(path, { throwIfNoEntry: false })?.isDirectory();
  return isFolder ? join(path, 'checkpoint.safetensors') : path;
}

/** A run's files. Only rank 0 has one of these. */
export class RunFiles {
  /** The checkpoint that the run goes on from. */
  readonly resumed: { path: string; state: RunState } | undefined;
  /** The checkpoint file, if an earlier run has left one. */
  readonly replaces: string | undefined;
  /** The newest checkpoint that is known to be good. */
  lastGood: string | undefined;
  private readonly path: string | undefined;
  private readonly key: Uint8Array | undefined;
  private savedTensors: Map<string, Tensor> | undefined;

  /** Reads the checkpoint to resume, and fails before any training if a file cannot be written later. */
  constructor({ checkpoint, checkpointKey, resume, export: exportPath }: FileOptions) {
    if (resume === true && !checkpoint) throw new TypeError('resume needs a file, or a checkpoint to look for');
    // As from an unset shell variable. Taking it for no key would write the weights in the clear.
    if (checkpointKey === '' && checkpoint) throw new TypeError('the path of the checkpoint key is empty');
    if (checkpointKey && !checkpoint && !resume) throw new TypeError('a checkpoint key needs a checkpoint to seal');
    this.path = checkpoint && fileOf(checkpoint);
    this.key = checkpointKey ? readKeyFile(checkpointKey) : undefined;
    const from = typeof resume === 'string' ? fileOf(resume) : resume && existsSync(this.path ?? '') && this.path;
    if (exportPath && [this.path, from].some((path) => path && resolve(path) === resolve(exportPath))) {
      throw badFile(exportPath, 'cannot be both the checkpoint and the exported model');
    }
    if (exportPath && checkpointKey && resolve(checkpointKey) === resolve(exportPath)) {
      throw badFile(exportPath, 'cannot be both the key of the checkpoints and the exported model');
    }
    if (from) {
      const { tensors, state } = loadCheckpoint<RunState | null>(from, { key: this.key });
      if (!state?.recipe || !state.position)
        throw badFile(from, 'was not written by train, so it holds no run to resume');
      this.resumed = { path: from, state };
      this.savedTensors = tensors;
      this.lastGood = from;
    }
    if (this.path) checkCheckpointPath(this.path);
    if (this.path && existsSync(this.path)) this.replaces = this.path;
    if (exportPath) checkOutput(exportPath);
  }

  restore(live: Map<string, Tensor>, examples: number): void {
    if (!this.resumed || !this.savedTensors) return;
    const { path, state } = this.resumed;
    if (state.examples !== examples && state.position.offset > 0) {
      throw badFile(path, `stopped inside an epoch of ${state.examples} examples, but this data has ${examples}`);
    }
    restoreTensors(live, this.savedTensors, path);
    this.savedTensors = undefined;
  }

  /** Refuses values that are not finite: a gradient can overflow a step before the loss does. */
  save(tensors: Map<string, Tensor>, state: RunState): void {
    for (const [name, { data }] of tensors) {
      if (data instanceof Float32Array && !allFinite(data))
        throw this.diverged(`"${name}" is not finite`, state.position);
    }
    if (!this.path) return;
    saveCheckpoint(this.path, { tensors, state }, { key: this.key });
    this.lastGood = this.path;
  }

  diverged(symptom: string, { step }: Position): SealringError {
    const kept = this.lastGood ? `; the last good checkpoint is ${this.lastGood}` : '';
    return new SealringError(
      'ERR_INPUT',
      `training diverged: ${symptom} after ${step} steps; try a lower learning rate${kept}`,
    );
  }
}

function allFinite(values: Float32Array): boolean {
  for (let i = 0; i < values.length; i++) if (!Number.isFinite(values[i])) return false;
  return true;
}
