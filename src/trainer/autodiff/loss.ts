/** The losses, each with its gradient. Both are means, as in PyTorch. */

import { product } from '../arrays.js';
import type { Loss } from '../models/api.js';
import type { GraphBuilder } from '../onnx/builder.js';
import { DataType, type Dims, range, type ValueInfo } from '../onnx/graph.js';

export interface LossNodes {
  labels: ValueInfo & { dims: Dims };
  value: string;
  /** With respect to the model's output. */
  gradient: string;
}

const mean = (g: GraphBuilder, x: string): string => g.op('ReduceMean', [x], { keepdims: 0 });

/** Classes lie along axis 1; any further axes are places that each have a label. */
function crossEntropy(g: GraphBuilder, output: string, dims: Dims): LossNodes {
  if (dims.length < 2) throw new RangeError(`cross-entropy needs an output of [batch, classes], not [${dims}]`);
  const labels = { name: g.name('labels'), type: DataType.int32, dims: dims.with(1, 1) };
  const logs = g.op('LogSoftmax', [output], { axis: 1 });
  const value = g.op('Neg', [mean(g, g.op('GatherElements', [logs, labels.name], { axis: 1 }))]);
  const classes = g.ints(range(dims[1]), dims.slice(1).fill(1, 1));
  const wanted = g.indicator('Equal', g.op('Cast', [labels.name], { to: DataType.int64 }), classes);
  return { labels, value, gradient: g.over(g.minus(g.op('Exp', [logs]), wanted), product(labels.dims)) };
}

function meanSquaredError(g: GraphBuilder, output: string, dims: Dims): LossNodes {
  const labels = { name: g.name('targets'), type: DataType.float, dims };
  const error = g.minus(output, labels.name);
  return { labels, value: mean(g, g.times(error, error)), gradient: g.times(error, 2 / product(dims)) };
}

export const LOSSES: Readonly<Record<Loss, (g: GraphBuilder, output: string, dims: Dims) => LossNodes>> = {
  'cross-entropy': crossEntropy,
  mse: meanSquaredError,
};
