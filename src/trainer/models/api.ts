/** What the training loop needs from a model. docs/models.md is its manual. */
import type { Gate } from '../../backend/index.js';

/** Examples along the first dimension; images are `[N, C, H, W]`. */
export interface Batch {
  data: Float32Array;
  dims: readonly number[];
}

export type Loss = 'cross-entropy' | 'mse';

/** One class index per example for `cross-entropy`; as many values as the model puts out for `mse`. */
export type Labels = Int32Array | Float32Array;

export interface BackwardOptions {
  /** With the model's seed, fixes the dropout masks. The default counts this model's `backward` calls from 0. */
  step?: number;
  /** Gives each rank its own dropout masks. The default is 0. */
  rank?: number;
}

export interface BackwardResult {
  /** The batch's mean. */
  loss: number;
  /** By parameter name. The next `backward` overwrites these arrays. */
  gradients: Map<string, Float32Array>;
}

export interface Model {
  readonly name: string;
  readonly loss: Loss;
  /** Trainable tensors, in the order of the forward pass. Change them in place; the next call sees the change. */
  readonly parameters: Map<string, Float32Array>;
  /** Running statistics and frozen weights. `backward` updates the statistics in place. */
  readonly buffers: Map<string, Float32Array>;
  /** Of every parameter and buffer. */
  readonly shapes: ReadonlyMap<string, readonly number[]>;
  /** Of one example, such as `[3, undefined, undefined]` for colour images of any size. */
  readonly inputShape: readonly (number | undefined)[];
  /** The second dimension of the output, where the model states it. */
  readonly classes: number | undefined;

  /** One forward and backward pass in training mode. The first call with new `dims` compiles a graph for them. */
  backward(batch: Batch, labels: Labels, options?: BackwardOptions): Promise<BackwardResult>;
  /** The output in evaluation mode, in a fresh array. */
  predict(batch: Batch): Promise<Batch>;
  /**
   * From now on `backward` writes gradients straight into `views`, which must cover every parameter.
   * `groups` names the parameters of each bucket, in the order in which they should finish: last layers first.
   */
  bindGradients(views: ReadonlyMap<string, Float32Array>, groups?: readonly (readonly string[])[]): void;
  /**
   * One gate per group, for the next `backward`. Each opens while that call runs, once the group's gradients are
   * complete and the model reads them no more; all are open by the time it resolves or rejects. Work that waits on
   * them must have ended before the `backward` after that one.
   */
  nextGates(): Gate[];
  /** Writes an inference model with the present weights. */
  exportOnnx(path: string): Promise<void>;
  dispose(): Promise<void>;
}

export interface ModelOptions {
  /** The default is `cross-entropy`. */
  loss?: Loss;
  /** Parameters to leave alone: a name, a module such as `layer1`, or a pattern such as `*.bias`. */
  freeze?: readonly string[];
  /** Compute threads. The default is 1. */
  threads?: number;
  /** For initial weights and dropout. The default is 0. */
  seed?: number;
  /** The start of a file name. ONNX Runtime's profile of each training graph is written there on `dispose`. */
  profile?: string;
}

export interface BuildOptions extends ModelOptions {
  /** The default is 10 for resnet8 and resnet20, else 1000. */
  classes?: number;
  /** Of the input. The default is 3. */
  channels?: number;
}

/** `buildModel`, `loadModel` and `MODEL_NAMES` come from `./index.js`. */
export type BuildModel = (name: string, options?: BuildOptions) => Promise<Model>;
export type LoadModel = (path: string, options?: ModelOptions) => Promise<Model>;
