/** The method for any convolution: any rank, groups, strides, dilation and padding. */

import { product } from '../../arrays.js';
import type { GraphBuilder } from '../../onnx/builder.js';
import { type Dims, range } from '../../onnx/graph.js';
import { span, transposedAttributes } from '../window.js';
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
  const inside = g.slice(x.name, [axis], [start + first * stride], [start + (end - 1) * stride + 1], [stride]);
  return pad(inside, first, count - end);
}

/** Joins one shifted copy per start along `rows`. */
function stacked(g: GraphBuilder, x: Shaped, rows: number, axis: number, starts: Dims, stride: number, count: number) {
  const copies = starts.map((start) => shifted(g, x, axis, start, stride, count));
  const name = copies.length === 1 ? copies[0] : g.op('Concat', copies, { axis: rows });
  return { name, dims: x.dims.with(axis, count).with(rows, x.dims[rows] * copies.length) };
}

/**
 * One matrix product of shifted copies of the input and of the output's gradient.
 * As a `Conv` with the gradient for a kernel, it would be several times slower.
 */
function weightGradient(g: GraphBuilder, conv: Convolution, { x: input, dy }: Backward): string {
  const { batch, groups, channels, filters, axes } = conv;
  const kernel = axes.map((a) => a.taps);
  const taps = product(kernel);
  const pixels = product(outputSpace(conv));

  // Large images get one product each, and a sum. Where those products would outweigh the images, the batch is
  // moved next to the pixels for a single product.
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
  const split = axes[0].stride === 1 && axes[0].taps * filters < (taps - taps / axes[0].taps) * channels * 2;
  for (const i of range(axes.length).reverse()) {
    const { stride, dilation, before } = axes[i];
    const starts = range(kernel[i]).map((tap) => tap * dilation - before);
    if (i === 0 && split)
      y = stacked(
        g,
        y,
        rows,
        3,
        starts.map((start) => -start),
        1,
        axes[i].input,
      );
    else x = stacked(g, x, rows, 3 + i, starts, stride, axes[i].output);
  }

  const flat = ({ name, dims }: Shaped): string =>
    g.reshape(name, [...dims.slice(0, rows + 1), product(dims.slice(rows + 1))]);
  const products = g.matmul(flat(y), flat(x), { b: true });
  const total = g.shaped(perImage ? g.sum(products, [0]) : products, [groups, y.dims[rows], x.dims[rows]]);
  const shape = [groups * filters, channels, ...kernel];
  if (taps === 1) return g.reshape(total, shape);

  // From [group, taps of y, filter, taps of x, channel], by two moves of one axis each, for which Transpose is quick.
  const outer = split ? kernel[0] : 1;
  const byFilter = g.transpose(g.reshape(total, [groups, outer, filters, (taps / outer) * channels]), [0, 2, 1, 3]);
  const byChannel = g.transpose(g.reshape(byFilter, [groups * filters, taps, channels]), [0, 2, 1]);
  return g.reshape(g.shaped(byChannel, [groups * filters, channels, taps]), shape);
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

export const direct: Method = { suits: () => true, forward: () => undefined, inputGradient, weightGradient };
