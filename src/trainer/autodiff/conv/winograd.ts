/**
 * 3×3 convolutions by Winograd's F(4×4, 3×3) (Lavin and Gray, "Fast Algorithms for Convolutional Neural Networks"):
 * 36 products for each tile of 16 outputs, not 144. Each transform is one matrix product over all tiles and channels,
 * and the gradients are the same steps transposed.
 */

import { product } from '../../arrays.js';
import type { GraphBuilder } from '../../onnx/builder.js';
import { range } from '../../onnx/graph.js';
import { batchSum } from '../channels.js';
import { type Convolution, inputSpace, type Method, type Operands, outputSpace } from './method.js';

type Matrix = readonly (readonly number[])[];

const TILE = 4;
const PATCH = TILE + 2;
const PRODUCTS = PATCH * PATCH;
/** With infinity, the six points of interpolation. Reciprocal pairs round less than the usual 0, ±1, ±2. */
const POINTS = [0, 2 / 3, -2 / 3, 3 / 2, -3 / 2];
/**
 * With fewer channels, the transforms cost more than they save. With fewer tiles, the transform of the weights does.
 */
const LEAST_CHANNELS = 32;
const LEAST_TILES = 32;

/** The coefficients of the polynomial with these roots, lowest first. */
const polynomial = (roots: readonly number[]): number[] =>
  roots.reduce(
    (p, root) => p.map((c, i) => (p[i - 1] ?? 0) - root * c),
    range(PATCH).map((i) => Number(i === 0)),
  );
const others = (point: number): number[] => POINTS.filter((other) => other !== point);
const powers = (count: number, scale: (point: number) => number): Matrix => [
  ...POINTS.map((point) => range(count).map((i) => point ** i * scale(point))),
  range(count).map((i) => Number(i === count - 1)),
];
const bothAxes = (m: Matrix): Matrix => m.flatMap((a) => m.map((b) => a.flatMap((u) => b.map((v) => u * v))));
const transposed = (m: Matrix): Matrix => m[0].map((_, i) => m.map((row) => row[i]));

const FROM_PATCH = bothAxes([...POINTS.map((point) => polynomial(others(point))), polynomial(POINTS)]);
const FROM_KERNEL = bothAxes(powers(3, (point) => 1 / product(others(point).map((other) => point - other))));
const FROM_TILE = bothAxes(powers(TILE, () => 1));

const matrix = (g: GraphBuilder, m: Matrix): string => g.floats(m.flat(), [m.length, m[0].length]);
const tileGrid = (conv: Convolution): number[] => outputSpace(conv).map((size) => Math.ceil(size / TILE));
const tileCount = (conv: Convolution): number => conv.batch * product(tileGrid(conv));

/** A cover of the images by one square for each tile. */
interface Cover {
  space: number[];
  pixels: number;
  /** By [place in the square, tile]: the pixel there, or `pixels` beyond the edge. */
  places: number[];
}

function cover(conv: Convolution, side: 'input' | 'output'): Cover {
  const space = side === 'input' ? inputSpace(conv) : outputSpace(conv);
  const [size, top, left] = side === 'input' ? [PATCH, conv.axes[0].before, conv.axes[1].before] : [TILE, 0, 0];
  const [height, width] = space;
  const [down, across] = tileGrid(conv);
  const pixels = conv.batch * height * width;
  const tiles = tileCount(conv);
  const places = range(size * size * tiles).map((i) => {
    const [place, tile] = [Math.floor(i / tiles), i % tiles];
    const row = (Math.floor(tile / across) % down) * TILE + Math.floor(place / size) - top;
    const column = (tile % across) * TILE + (place % size) - left;
    const inside = row >= 0 && row < height && column >= 0 && column < width;
    return inside ? (Math.floor(tile / (down * across)) * height + row) * width + column : pixels;
  });
  return { space, pixels, places };
}

/** Images to [product, tile, channel]. With channels last, cutting out the squares copies whole rows. */
function toProducts(g: GraphBuilder, conv: Convolution, x: string, side: 'input' | 'output'): string {
  const { pixels, places } = cover(conv, side);
  const [width, transform] = side === 'input' ? [conv.channels, FROM_PATCH] : [conv.filters, FROM_TILE];
  const rows = g.reshape(g.transpose(x, [0, 2, 3, 1]), [pixels, width]);
  const padded = places.includes(pixels) ? g.op('Pad', [rows, g.ints([0, 0, 1, 0])]) : rows;
  const squares = g.reshape(g.op('Gather', [padded, g.ints(places)]), [transform[0].length, -1]);
  return g.reshape(g.matmul(matrix(g, transform), squares), [PRODUCTS, tileCount(conv), width]);
}

/** The transpose of `toProducts`. Where squares overlap, their pixels add up. */
function toImages(g: GraphBuilder, conv: Convolution, products: string, side: 'input' | 'output'): string {
  const { space, pixels, places } = cover(conv, side);
  const [width, transform] = side === 'input' ? [conv.channels, FROM_PATCH] : [conv.filters, FROM_TILE];
  // Layer k holds each pixel's k-th source. A last row of zeros in the transform serves pixels that have fewer.
  const layers: number[][] = [];
  const sources = new Uint8Array(pixels);
  places.forEach((pixel, source) => {
    if (pixel === pixels) return;
    const layer = sources[pixel]++;
    layers[layer] ??= Array(pixels).fill(places.length);
    layers[layer][pixel] = source;
  });
  const back = [...transposed(transform), ...(layers.length > 1 ? [Array(PRODUCTS).fill(0)] : [])];
  const squares = g.reshape(g.matmul(matrix(g, back), g.reshape(products, [PRODUCTS, -1])), [-1, width]);
  const parts = g.op('Gather', [squares, g.ints(layers.flat())]);
  // A Sum node would add the layers two at a time, and store each partial sum.
  const rows = layers.length > 1 ? batchSum(g, parts, [layers.length, pixels, width]) : parts;
  return g.transpose(g.reshape(rows, [conv.batch, ...space, width]), [0, 3, 1, 2]);
}

/** Weights to [product, filter, channel]. */
function kernels(g: GraphBuilder, { filters, channels }: Convolution, { w }: Operands): string {
  const flat = g.matmul(matrix(g, FROM_KERNEL), g.reshape(w, [filters * channels, 9]), { b: true });
  return g.reshape(flat, [PRODUCTS, filters, channels]);
}

export const winograd: Method = {
  suits: (conv) =>
    conv.groups === 1 &&
    conv.axes.length === 2 &&
    conv.axes.every((axis) => axis.taps === 3 && axis.stride === 1 && axis.dilation === 1 && axis.output >= 3) &&
    Math.min(conv.channels, conv.filters) >= LEAST_CHANNELS &&
    tileCount(conv) >= LEAST_TILES,

  forward(g, conv, operands) {
    const products = g.matmul(toProducts(g, conv, operands.x, 'input'), kernels(g, conv, operands), { b: true });
    return toImages(g, conv, products, 'output');
  },

  inputGradient: (g, conv, { dy, original }) =>
    toImages(g, conv, g.matmul(toProducts(g, conv, dy, 'output'), kernels(g, conv, original)), 'input'),

  weightGradient(g, conv, { dy, original }) {
    const { filters, channels } = conv;
    const products = g.matmul(toProducts(g, conv, dy, 'output'), toProducts(g, conv, original.x, 'input'), { a: true });
    const byTap = g.matmul(matrix(g, transposed(FROM_KERNEL)), g.reshape(products, [PRODUCTS, filters * channels]));
    return g.reshape(g.shaped(g.transpose(byTap, [1, 0]), [filters * channels, 9]), [filters, channels, 3, 3]);
  },
};
