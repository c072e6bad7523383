import type { InputInfo, Loss, Model } from '../models/api.js';

/** What settles the things that a reader would otherwise have to guess. */
export interface DataSettings {
  /** A test set that lies elsewhere, or whose name does not say that it is one. */
  testData?: string;
  /** A table's columns of labels, by name or by number from 1. */
  labelColumn?: readonly string[];
  /** A table's columns that are not features. */
  ignoreColumns?: readonly string[];
  /** What the stored values are divided by. The default is 255 for bytes, and otherwise 1. */
  divideBy?: number;
  /** Whether arrays of labels hold class indices, or values to predict. */
  labels?: 'classes' | 'values';
  /** The number of classes. */
  classes?: number;
  /**
   * Set for runs that began with a checkpoint of state version 1. Their weights were trained with tables of bytes and
   * all wider integers unscaled, with only byte labels taken for classes under `mse`, and with the model's weights
   * as stored, so they must go on that way.
   */
  version1Rules?: boolean;
  /**
   * Set for runs that began with a checkpoint of state version 1 or 2. They did not read a model's list of its
   * parameters, and let the decoder shrink WebP masks, so their tensors and labels fit only if they go on that way.
   */
  version2Rules?: boolean;
}

export interface DataOptions extends DataSettings {
  /** The channels, height and width to which a folder's images are brought. The default is 3 × 224 × 224. */
  imageShape?: readonly [number, number, number];
  /** With `mse` and `bce`, arrays of labels hold the values to predict. */
  loss?: Loss;
  /** Its inputs pick arrays by name, and its output tells masks and token labels from one-hot rows. */
  model?: Pick<Model, 'inputs' | 'outputShape' | 'classes'>;
}

/** Token ids and masks reach a model as they are stored. */
export const takesIntegers = (input: InputInfo | undefined): boolean => (input?.type ?? 'float32') !== 'float32';

export const DATA_SETTINGS = [
  'testData',
  'labelColumn',
  'ignoreColumns',
  'divideBy',
  'labels',
  'classes',
  'version1Rules',
  'version2Rules',
] as const satisfies (keyof DataSettings)[];
