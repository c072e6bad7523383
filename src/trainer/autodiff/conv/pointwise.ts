/** 1×1 convolutions of images that are strided or small, as plain matrix products. */

import { product } from '../../arrays.js';
import type { GraphBuilder } from '../../onnx/builder.js';
import { range } from '../../onnx/graph.js';
import { direct } from './direct.js';
import { type Convolution, inputSpace, type Method, outputSpace } from './method.js';

/** An image with fewer pixels fills the product's vector registers badly, so the whole batch goes in one product. */
const SMALL_IMAGE = 100;

const pixelsOf = (conv: Convolution): number => product(outputSpace(conv));
const isSmall = (conv: Convolution): boolean => pixelsOf(conv) < SMALL_IMAGE;
const isStrided = (conv: Convolution): boolean => conv.axes.some((axis) => axis.stride > 1);

/** The same convolution, on an input that holds only the pixels that it reads. */
const unstrided = (conv: Convolution): Convolution => ({
  ...conv,
  axes: conv.axes.map((axis) => ({ ...axis, input: axis.output, stride: 1 })),
});

function thinned(g: GraphBuilder, conv: Convolution, x: string): string {
  if (!isStrided(conv)) return x;
  return g.slice(
    x,
    [2, 3],
    [0, 0],
    inputSpace(conv),
    conv.axes.map((axis) => axis.stride),
  );
}

/** The transpose of `thinned`. A product with zeros and ones spreads the columns quicker than any copy does. */
function spreadOut(g: GraphBuilder, conv: Convolution, dx: string): string {
  if (!isStrided(conv)) return dx;
  const { batch, channels } = conv;
  const [down, across] = conv.axes;
  const ones = range(across.output).flatMap((from) =>
    range(across.input).map((to) => Number(to === from * across.stride)),
  );
  const wide = g.matmul(g.reshape(dx, [-1, across.output]), g.floats(ones, [across.output, across.input]));
  const tall = g.op('Pad', [wide, g.ints([0, 0, 0, (down.stride - 1) * across.input])]);
  const height = down.output * down.stride;
  const images = g.reshape(tall, [batch, channels, height, across.input]);
  return height === down.input ? images : g.slice(images, [2], [0], [down.input]);
}

/** Images to [channel, example and pixel]. */
const toRows = (g: GraphBuilder, conv: Convolution, x: string): string =>
  g.reshape(g.transpose(g.reshape(x, [conv.batch, -1, pixelsOf(conv)]), [1, 0, 2]), [-1, conv.batch * pixelsOf(conv)]);

function toImages(g: GraphBuilder, conv: Convolution, rows: string): string {
  const moved = g.transpose(g.reshape(rows, [-1, conv.batch, pixelsOf(conv)]), [1, 0, 2]);
  return g.reshape(moved, [conv.batch, -1, ...outputSpace(conv)]);
}

const asMatrix = (g: GraphBuilder, { filters, channels }: Convolution, w: string): string =>
  g.reshape(w, [filters, channels]);

export const pointwise: Method = {
  suits: (conv) =>
    conv.groups === 1 &&
    conv.axes.length === 2 &&
    conv.axes.every((axis) => axis.taps === 1 && axis.before === 0 && axis.after === 0) &&
    (isSmall(conv) || isStrided(conv)),

  forward(g, conv, { x, w }) {
    const read = thinned(g, conv, x);
    if (!isSmall(conv)) return g.op('Conv', [read, w]);
    return toImages(g, conv, g.matmul(asMatrix(g, conv, w), toRows(g, conv, read)));
  },

  inputGradient(g, conv, values) {
    if (!isSmall(conv)) return spreadOut(g, conv, direct.inputGradient(g, unstrided(conv), values));
    const swapped = g.transpose(asMatrix(g, conv, values.w), [1, 0]);
    return spreadOut(g, conv, toImages(g, conv, g.matmul(swapped, toRows(g, conv, values.dy))));
  },

  weightGradient(g, conv, values) {
    const { filters, channels } = conv;
    const x = thinned(g, conv, values.original.x);
    if (!isSmall(conv)) return direct.weightGradient(g, unstrided(conv), { ...values, x });
    const sums = g.matmul(toRows(g, conv, values.dy), toRows(g, conv, x), { b: true });
    return g.reshape(g.shaped(sums, [filters, channels]), [filters, channels, 1, 1]);
  },
};
