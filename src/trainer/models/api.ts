/** What the training loop needs from a model. docs/models.md is its manual. */
import type { Communicator, Gate } from '../../backend/index.js';

/** Examples along the first dimension; images are `[N, C, H, W]`. */
export interface Batch {
  data: Float32Array;
  dims: readonly number[];
}

/** The values of one input. They are converted to the input's own type, where that loses nothing. */
export interface Input {
  data: Float32Array | Int32Array | BigInt64Array | Uint8Array;
  dims: readonly number[];
}

/** A model's only input, or all its inputs by name. */
export type Inputs = Input | Readonly<Record<string, Input>>;

export type InputType = 'float32' | 'int32' | 'int64' | 'uint8' | 'bool';

export interface InputInfo {
  name: string;
  type: InputType;
  /** Of one example, with `undefined` for a size that varies. */
  shape: readonly (number | undefined)[];
}

export type Loss = 'cross-entropy' | 'mse' | 'bce';

/**
 * For `cross-entropy`, one class index for each example, token or pixel, in the output's order; −100 skips one.
 * For `mse` and `bce`, as many values as the model puts out.
 */
export type Labels = Int32Array | Float32Array;

/** Labels as a model takes them: PyTorch and NumPy keep theirs in 64 bits. */
export type GivenLabels = Labels | BigInt64Array;

/** Totals, so that those of several batches and ranks can be added. */
export interface Score {
  /** The sum of the losses of all labels that count. */
  loss: number;
  /** Labels that the model got right. For `bce` both sides are rounded to 0 or 1; for `mse` this is 0. */
  correct: number;
  /** Labels, without the skipped ones. */
  count: number;
}

export interface BackwardOptions {
  /** With the model's seed, fixes the dropout masks. The default counts this model's `backward` calls from 0. */
  step?: number;
  /** Gives each rank its own dropout masks. The default is 0. */
  rank?: number;
  /** Multiplies the gradients but not the loss, for a batch that should count more or less. The default is 1. */
  weight?: number;
  /**
   * Batch normalisation takes its statistics over the batches of all ranks of this communicator, which makes the call
   * a collective. No call on it may be waiting for this pass's gates: give it a `split` of its own, or bind no groups.
   */
  syncBatchNorm?: Communicator;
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
  readonly inputs: readonly InputInfo[];
  /** Of one example of the first input, such as `[3, undefined, undefined]` for colour images of any size. */
  readonly inputShape: readonly (number | undefined)[];
  /** Of one example's output. It is empty where the model does not state it. */
  readonly outputShape: readonly (number | undefined)[];
  /** Where the output has its classes: 1 as in `[N, C]` and `[N, C, H, W]`, or −1 as in `[N, tokens, C]`. */
  readonly classAxis: 1 | -1;
  /** The output's size along `classAxis`, where the model states it. */
  readonly classes: number | undefined;
  /** What was guessed or looks wrong in the model's file, in whole sentences. */
  readonly notes: readonly string[];

  /**
   * One forward and backward pass in training mode. The first call with new `dims` compiles a graph for them.
   * A batch of no examples has a loss of 0 and zero gradients.
   */
  backward(inputs: Inputs, labels: GivenLabels, options?: BackwardOptions): Promise<BackwardResult>;
  /** The output in evaluation mode, in a fresh array. */
  predict(inputs: Inputs): Promise<Batch>;
  /** The loss and the hits of one batch in evaluation mode. */
  score(inputs: Inputs, labels: GivenLabels): Promise<Score>;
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
  /** Writes an inference model with the present weights. `metadata` becomes the file's `metadata_props`. */
  exportOnnx(path: string, metadata?: Readonly<Record<string, string>>): Promise<void>;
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
  /** The output's axis of classes. The default follows from the model's last layer. */
  classAxis?: 1 | -1;
  /**
   * For `loadModel`: the file's own tensors train, even if they are not all of the model's parameters. Twins of one
   * weight train apart, and in a file with no list of its parameters, masks train too.
   */
  asStored?: boolean;
  /** Takes each of the model's `notes` as it loads. The default prints them to standard error. */
  onNote?(note: string): void;
}

export interface BuildOptions extends ModelOptions {
  /** The default is 10 for resnet8 and resnet20, else 1000. */
  classes?: number;
  /** Of the input. The default is 3. */
  channels?: number;
}

export interface TransformerSize {
  /** How many different tokens there are. */
  vocabulary: number;
  /** The most tokens in an example. The default is 128. */
  context?: number;
  /** Features of a token: a multiple of `heads`. The default is 64. */
  width?: number;
  /** The default is 4. */
  heads?: number;
  /** The default is 2. */
  layers?: number;
}

export interface TransformerOptions extends ModelOptions, TransformerSize {}

/** `buildModel`, `loadModel` and `MODEL_NAMES` come from `./index.js`. */
export type BuildModel = (name: string, options?: BuildOptions) => Promise<Model>;
export type LoadModel = (path: string, options?: ModelOptions) => Promise<Model>;
