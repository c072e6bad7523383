import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { readKeyFile, SealringError } from '../../backend/index.js';
import { checkOutput, type FileKind, isSameFile, writeOutput } from '../../common/output-file.js';
import { allFinite } from '../arrays.js';
import type { Hyperparameters } from '../run/hyperparameters.js';
import { CHECKPOINT_KIND, encodeCheckpoint, loadCheckpoint } from './checkpoint.js';
import { keepAs, unusedName } from './previous.js';
import { appendReport, LOG_KIND, type Report, rewindLog } from './run-log.js';
import { type Position, type RunState, readRunState } from './run-state.js';
import type { Tensor } from './safetensors.js';
import { WEIGHTS_KIND } from './torch-weights.js';
import { findWeights, weightFiles } from './weight-files.js';

export interface FileOptions {
  /** The file to keep the run's state in. A folder stands for `checkpoint.safetensors` inside it. */
  checkpoint?: string;
  /** A key file that seals the checkpoints. */
  checkpointKey?: string;
  /** A checkpoint to go on from, or true for `checkpoint` if it exists yet. */
  resume?: string | boolean;
  /** A checkpoint or a safetensors file whose weights a new run starts from. */
  weights?: string;
  /** Where to write the trained model for inference, as ONNX. */
  export?: string;
  /** Where to write the trained weights alone, as safetensors under PyTorch's names. */
  exportWeights?: string;
  /** A file that gets a line of JSON for each report, as it happens. */
  log?: string;
}

export interface FileUse {
  /** False on a rank that only has to be able to write, should it become the first. */
  reads?: boolean;
  /** Whether other ranks may have the same folder, and be at work in it. */
  concurrent?: boolean;
}

/** An ONNX file starts with its IR version, a small number, and then with another field of `ModelProto`. */
const ONNX_KIND: FileKind = {
  name: 'an ONNX model',
  recognises: (start) =>
    start[0] === 0x08 && start[1] < 0x80 && [0x12, 0x1a, 0x22, 0x28, 0x32, 0x3a, 0x42].includes(start[2]),
};

function fileOf(path: string): string {
  const isFolder = path.endsWith('/') || (existsSync(path) && statSync(path).isDirectory());
  return isFolder ? join(path, 'checkpoint.safetensors') : path;
}

/** A run's files, which the first rank reads and writes. */
export class RunFiles {
  /** The checkpoint that the run goes on from. */
  readonly resumed: { path: string; state: RunState; tensors: Map<string, Tensor> } | undefined;
  readonly weights: string | undefined;
  readonly key: Uint8Array | undefined;
  /** Of the checkpoint. */
  readonly path: string | undefined;
  private readonly log: string | undefined;
  private readonly concurrent: boolean;
  /** The newest checkpoint that is known to be good. */
  private lastGood: string | undefined;

  /** Reads the checkpoint to resume, and fails before any training if a file cannot be written later. */
  constructor(
    options: FileOptions & Partial<Pick<Hyperparameters, 'model' | 'data' | 'testData'>>,
    { reads = true, concurrent = false }: FileUse = {},
  ) {
    const { checkpoint, checkpointKey, resume, weights } = options;
    if (resume === true && !checkpoint) throw new TypeError('resume needs a file, or a checkpoint to look for');
    // An empty path comes from an unset shell variable. If it counted as no path, the run would not be saved, or be
    // saved unsealed.
    const paths = {
      checkpoint,
      'checkpoint key': checkpointKey,
      'checkpoint to resume': resume,
      weights,
      'exported model': options.export,
      'exported weights': options.exportWeights,
      log: options.log,
    };
    for (const [name, path] of Object.entries(paths))
      if (path === '') throw new TypeError(`the path of the ${name} is empty`);
    if (checkpointKey && !checkpoint && !resume && !weights)
      throw new TypeError('a checkpoint key needs a checkpoint to seal');
    this.path = checkpoint && fileOf(checkpoint);
    this.weights = weights && reads ? findWeights(weights) : weights;
    this.key = checkpointKey ? readKeyFile(checkpointKey) : undefined;
    this.concurrent = concurrent;
    this.log = options.log;
    const from =
      typeof resume === 'string' ? fileOf(resume) : resume && existsSync(this.path ?? '') ? this.path : undefined;
    if (from && reads) {
      const { tensors, state } = loadCheckpoint<RunState | null>(from, { key: this.key });
      this.resumed = { path: from, state: readRunState(state, from), tensors };
      this.lastGood = from;
    }
    const saved = this.resumed?.state.recipe;
    const inputs = {
      'the model': options.model ?? saved?.model,
      'the data': options.data ?? saved?.data,
      'the test data': options.testData ?? saved?.testData,
      'the weights': this.weights && reads ? weightFiles(this.weights) : this.weights,
      'the key of the checkpoints': checkpointKey,
    };
    if (this.path) checkOutput(this.path, { inputs, kind: CHECKPOINT_KIND, concurrent });
    const taken: Record<string, string | string[] | undefined> = {
      ...inputs,
      'the checkpoint': this.path,
      'the checkpoint to resume': from,
    };
    for (const [role, path, kind] of [
      ['the exported model', options.export, ONNX_KIND],
      ['the exported weights', options.exportWeights, WEIGHTS_KIND],
      ['the log', options.log, LOG_KIND],
    ] as const) {
      if (path) checkOutput(path, { inputs: taken, kind, concurrent: true });
      taken[role] = path;
    }
  }

  /**
   * The name under which to keep the file that is already at the checkpoint's path. It is not kept if this run resumed
   * from it.
   */
  nameForOldFile(state: RunState): string | undefined {
    const { path, lastGood } = this;
    if (!path || !statSync(path, { throwIfNoEntry: false })?.size) return undefined;
    return (lastGood && isSameFile(lastGood, path)) || this.holdsEarlierStepOf(path, state)
      ? undefined
      : unusedName(path);
  }

  /** Refuses values that are not finite: a gradient can overflow a step before the loss does. Returns a note, or none. */
  save(tensors: Map<string, Tensor>, state: RunState): string | undefined {
    for (const [name, { data }] of tensors) {
      if (data instanceof Float32Array && !allFinite(data))
        throw this.diverged(`"${name}" is not finite`, state.position);
    }
    const { path, concurrent } = this;
    if (!path) return undefined;
    const kept = this.nameForOldFile(state);
    if (kept) keepAs(path, kept);
    writeOutput(path, encodeCheckpoint({ tensors, state }, this.key), { concurrent });
    this.lastGood = path;
    return kept && `the earlier ${path} is now ${kept}`;
  }

  /** Prepares the log for the reports after `step`. Those up to `ownUpTo` are this run's. Returns a note, or none. */
  rewindLog(step: number, ownUpTo: number): string | undefined {
    const { log, path, resumed } = this;
    const goesOn = resumed && path && isSameFile(resumed.path, path);
    const kept = log && rewindLog(log, step, (logged) => Boolean(goesOn) || logged <= ownUpTo);
    return kept && `the earlier ${log} is now ${kept}`;
  }

  report(report: Report): void {
    if (this.log) appendReport(this.log, report);
  }

  diverged(symptom: string, { step }: Position): SealringError {
    const kept = this.lastGood ? `; the last good checkpoint is ${this.lastGood}` : '';
    return new SealringError(
      'ERR_INPUT',
      `training diverged: ${symptom} after ${step} steps; try a lower learning rate${kept}`,
    );
  }

  /** A rank that becomes the first may find the checkpoint that the first before it wrote. */
  private holdsEarlierStepOf(path: string, { elasticId, position }: RunState): boolean {
    if (elasticId === undefined) return false;
    try {
      const { state } = loadCheckpoint<RunState>(path, { key: this.key });
      return state.elasticId === elasticId && state.position.step <= position.step;
    } catch {
      // What cannot be opened may be another run's, under another key.
      return false;
    }
  }
}
