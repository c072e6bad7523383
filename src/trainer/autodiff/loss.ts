/** The losses, each with its gradient. All are means, as in PyTorch. */

import { product } from '../arrays.js';
import type { Loss } from '../models/api.js';
import type { GraphBuilder } from '../onnx/builder.js';
import { DataType, type Dims, type ValueInfo } from '../onnx/graph.js';

export interface LossSite {
  g: GraphBuilder;
  output: string;
  dims: Dims;
  /** The axis of the classes, for `cross-entropy`. */
  axis: number;
  /** A scalar that multiplies the gradient but not the loss. */
  weight: string;
}

export interface LossNodes {
  labels: ValueInfo & { dims: Dims };
  value: string;
  /** With respect to the model's output. */
  gradient: string;
}

const mean = (g: GraphBuilder, x: string): string => g.op('ReduceMean', [x], { keepdims: 0 });
const total = (g: GraphBuilder, x: string): string => g.op('ReduceSum', [x], { keepdims: 0 });

/** Each place along the other axes has a label. Negative ones are skipped; if all are, loss and gradient are 0. */
function crossEntropy({ g, output, dims, axis, weight }: LossSite): LossNodes {
  const labels = { name: g.name('labels'), type: DataType.int32, dims: dims.with(axis, 1) };
  const given = g.op('Cast', [labels.name], { to: DataType.int64 });
  const counts = g.op('GreaterOrEqual', [given, g.ints([0], [])]);
  const places = g.op('Max', [given, g.ints([0], [])]);
  const ones = g.op('Cast', [counts], { to: DataType.float });
  const count = g.op('Max', [total(g, ones), g.floats([1], [])]);

  const logs = g.op('LogSoftmax', [output], { axis });
  const picked = g.op('Where', [counts, g.op('GatherElements', [logs, places], { axis }), g.floats([0], [])]);
  const shares = g.times(ones, g.over(weight, count));
  const gradient = g.op('ScatterElements', [g.times(g.op('Exp', [logs]), shares), places, g.op('Neg', [shares])], {
    axis,
    reduction: 'add',
  });
  return { labels, value: g.over(g.minus(0, total(g, picked)), count), gradient };
}

function meanSquaredError({ g, output, dims, weight }: LossSite): LossNodes {
  const labels = { name: g.name('targets'), type: DataType.float, dims };
  const error = g.minus(output, labels.name);
  const gradient = g.times(error, g.times(weight, 2 / product(dims)));
  return { labels, value: mean(g, g.times(error, error)), gradient };
}

/** On logits, as PyTorch's `BCEWithLogitsLoss`. */
function binaryCrossEntropy({ g, output, dims, weight }: LossSite): LossNodes {
  const labels = { name: g.name('targets'), type: DataType.float, dims };
  const value = mean(g, g.minus(g.op('Softplus', [output]), g.times(output, labels.name)));
  const gradient = g.times(g.minus(g.op('Sigmoid', [output]), labels.name), g.over(weight, product(dims)));
  return { labels, value, gradient };
}

export const LOSSES: Readonly<Record<Loss, (site: LossSite) => LossNodes>> = {
  'cross-entropy': crossEntropy,
  mse: meanSquaredError,
  bce: binaryCrossEntropy,
};
