/** The method for any convolution: any rank, groups, strides, dilation and padding. */

import { product } from '../../arrays.js';
import type { GraphBuilder } from '../../onnx/builder.js';
import { type Dims, range } from '../../onnx/graph.js';
import { batchSum } from '../channels.js';
import { type Axis, span, transposedAttributes } from '../window.js';
import { type Backward, type Convolution, inputSpace, type Method, outputSpace } from './method.js';

interface Shaped {
  name: string;
  dims: Dims;
}

/** Elements `start`, `start + stride`, … along one axis, with zeros beyond the edges. */
function shifted(g: GraphBuilder, x: Shaped, axis: number, start: number, stride: number, count: number): string {
  const size = x.dims[axis];
  const first = Math.max(0, Math.ceil(-start / stride));
  const end = Math.min(count, Math.ceil((size - start) / stride));
  if (first >= end) return g.filled(0, x.dims.with(axis, count));
  const pad = (value: string, before: number, after: number): string =>
    before === 0 && after === 0 ? value : g.op('Pad', [value, g.ints([before, after]), '', g.ints([axis])]);
  // Negative padding crops, so a plain shift is one copy.
  if (stride === 1) return pad(x.name, -start, start + count - size);
  // A strided copy is slow, so all shifts that start on the same remainder share one.
  const phase = (start + first * stride) % stride;
  const offset = (start - phase) / stride;
  const thinned = g.slice(x.name, [axis], [phase], [size], [stride]);
  return pad(thinned, -offset, offset + count - Math.ceil((size - phase) / stride));
}

/** Joins one shifted copy per start along `rows`. */
function stacked(g: GraphBuilder, x: Shaped, rows: number, axis: number, starts: Dims, stride: number, count: number) {
  const copies = starts.map((start) => shifted(g, x, axis, start, stride, count));
  const name = copies.length === 1 ? copies[0] : g.op('Concat', copies, { axis: rows });
  return { name, dims: x.dims.with(axis, count).with(rows, x.dims[rows] * copies.length) };
}

/** Zeros before and after the first spatial axis, as far as the kernel reaches. */
function padded(g: GraphBuilder, x: Shaped, axis: Axis): Shaped {
  const size = Math.max(axis.before + axis.input, (axis.output - 1) * axis.stride + span(axis));
  if (size === axis.input) return x;
  const name = g.op('Pad', [x.name, g.ints([axis.before, size - axis.before - axis.input]), '', g.ints([3])]);
  return { name, dims: x.dims.with(3, size) };
}

/** The copies for all taps of the first spatial axis, which is `padded`, in one pass. Each channel's lie together. */
function gathered(g: GraphBuilder, x: Shaped, rows: number, { taps, dilation, stride, output }: Axis): Shaped {
  const images = product(x.dims.slice(rows + 1, 3));
  const height = x.dims[3];
  const dims = x.dims.with(3, output).with(rows, x.dims[rows] * taps);
  if (taps === 1 && height === output) return x;
  const places = range(taps).flatMap((tap) =>
    range(images * output).map((i) => Math.floor(i / output) * height + (i % output) * stride + tap * dilation),
  );
  const lines = g.reshape(x.name, [-1, images * height, product(x.dims.slice(4))]);
  return { name: g.op('Gather', [lines, g.ints(places)], { axis: 1 }), dims };
}

/**
 * The weight gradient, as one matrix product of shifted copies of the input and of the output's gradient. A `Conv` that
 * used the gradient as its convolution kernel would be several times slower.
 */
function weightGradient(g: GraphBuilder, conv: Convolution, { x: input, dy }: Pick<Backward, 'x' | 'dy'>): string {
  const { batch, groups, channels, filters, axes } = conv;
  const kernel = axes.map((a) => a.taps);
  const taps = product(kernel);
  const pixels = product(outputSpace(conv));

  // Large images get one product each, and the products are summed. If those would be larger than the images, the batch
  // axis is moved next to the pixels for a single product.
  const perImage = taps * filters * channels < pixels * (filters + channels);
  const rows = perImage ? 2 : 1;
  const arrange = (name: string, width: number, space: Dims): Shaped => {
    const dims = [batch, groups, width, ...space];
    if (perImage) return { name: g.reshape(name, dims), dims };
    const moved = g.transpose(g.reshape(name, [batch, groups * width, product(space)]), [1, 0, 2]);
    return { name: g.reshape(moved, [groups, width, batch, ...space]), dims: [groups, width, batch, ...space] };
  };
  let x = arrange(input, channels, inputSpace(conv));
  let y = arrange(dy, filters, outputSpace(conv));

  // Shifting the gradient along the first axis and the input along the others takes 3 + 3 copies for 3×3, not 9.
  const [first] = axes;
  const split = first.stride === 1 && first.taps * filters < (taps - taps / first.taps) * channels * 2;
  const starts = (axis: Axis): number[] => range(axis.taps).map((tap) => tap * axis.dilation - axis.before);
  if (!split) x = padded(g, x, first);
  for (let i = axes.length - 1; i > 0; i--)
    x = stacked(g, x, rows, 3 + i, starts(axes[i]), axes[i].stride, axes[i].output);
  const back = starts(first).map((start) => -start);
  if (split) y = stacked(g, y, rows, 3, back, 1, first.input);
  else x = gathered(g, x, rows, first);

  const flat = ({ name, dims }: Shaped): string =>
    g.reshape(name, [...dims.slice(0, rows + 1), product(dims.slice(rows + 1))]);
  const products = g.matmul(flat(y), flat(x), { b: true });
  const totalDims = [groups, y.dims[rows], x.dims[rows]];
  const total = perImage ? batchSum(g, products, [batch, ...totalDims]) : g.shaped(products, totalDims);
  const shape = [groups * filters, channels, ...kernel];
  if (taps === 1) return g.reshape(total, shape);

  // The taps that lie before the channel go behind it, by moves of one axis each, for which Transpose is quick.
  const byFilter = split ? g.transpose(g.reshape(total, [groups, first.taps, filters, -1]), [0, 2, 1, 3]) : total;
  const early = split ? taps : taps / first.taps;
  const byChannel = g.transpose(g.reshape(byFilter, [groups * filters, early, -1]), [0, 2, 1]);
  return g.reshape(g.shaped(byChannel, [groups * filters, (channels * taps) / early, early]), shape);
}

function inputGradient(g: GraphBuilder, { groups, channels, filters, axes }: Convolution, { w, dy }: Backward): string {
  const kernel = axes.map((a) => a.taps);
  const pads = [...axes.map((a) => span(a) - 1 - a.before), ...axes.map((a) => span(a) - 1 - a.after)];
  if (axes.some((a) => a.stride > 1) || pads.some((pad) => pad < 0)) {
    return g.op('ConvTranspose', [dy, w], { group: groups, ...transposedAttributes(axes) });
  }
  // With unit strides this is a convolution by the mirrored kernel, which is quicker than ConvTranspose.
  const taps = product(kernel);
  const swapped = g.transpose(g.reshape(w, [groups, filters, channels, taps]), [0, 2, 1, 3]);
  const mirrored = taps === 1 ? swapped : g.slice(swapped, [3], [-1], [-taps - 1], [-1]);
  const weights = g.reshape(mirrored, [groups * channels, filters, ...kernel]);
  return g.op('Conv', [dy, weights], { group: groups, pads, dilations: axes.map((a) => a.dilation) });
}

export const direct = { suits: () => true, forward: () => undefined, inputGradient, weightGradient } satisfies Method;
