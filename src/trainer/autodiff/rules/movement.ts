/** Operators that only move, repeat or drop elements. */

import { product } from '../../arrays.js';
import { type Dims, intAttribute, intsAttribute, range, stringAttribute } from '../../onnx/graph.js';
import { broadcasting, type Rule, type Rules, type Site, wrapAxis } from '../rule.js';

const reshaped: Rule = [({ g, dy, inputShape }) => g.reshape(dy, inputShape(0))];
const axisOf = ({ node, inputShape }: Site): number => wrapAxis(intAttribute(node, 'axis', 0), inputShape(0).length);

/** Adds entry `i` of `x` along `axis` into entry `places[i]` of zeros with `size` entries there. */
function scatterAlong({ g }: Site, x: string, dims: Dims, axis: number, places: string, size: number): string {
  const column = dims.map((length, i) => (i === axis ? length : 1));
  const indices = g.op('Expand', [g.reshape(places, column), g.ints(dims)]);
  return g.op('ScatterElements', [g.filled(0, dims.with(axis, size)), indices, x], { axis, reduction: 'add' });
}

function transposeGradient({ g, node, dy, inputShape }: Site): string {
  const axes = range(inputShape(0).length);
  const perm = intsAttribute(node, 'perm', axes.toReversed());
  return g.transpose(
    dy,
    axes.map((axis) => perm.indexOf(axis)),
  );
}

function concatGradient(site: Site, index: number): string {
  const axis = axisOf(site);
  const start = range(index).reduce((sum, i) => sum + site.inputShape(i)[axis], 0);
  return site.g.slice(site.dy, [axis], [start], [start + site.inputShape(index)[axis]]);
}

function splitGradient(site: Site): string {
  const parts = site.node.outputs.map((_, i) => site.outputGradient(i) ?? site.g.filled(0, site.outputShape(i)));
  return site.g.op('Concat', parts, { axis: axisOf(site) });
}

function sliceGradient(site: Site): string {
  const { g, setting, inputShape } = site;
  const starts = setting(1) ?? [];
  let dims = site.outputShape();
  if (product(dims) === 0) return g.filled(0, inputShape(0));
  return starts.reduce((gradient, bound, i) => {
    const axis = wrapAxis(setting(3)?.[i] ?? i, dims.length);
    const step = setting(4)?.[i] ?? 1;
    const [count, size] = [dims[axis], inputShape(0)[axis]];
    const start = Math.max(0, Math.min(wrapAxis(bound, size), size - 1));
    const before = dims;
    dims = dims.with(axis, size);
    if (step === 1) return g.op('Pad', [gradient, g.ints([start, size - start - count]), '', g.ints([axis])]);
    return scatterAlong(site, gradient, before, axis, g.ints(range(count).map((n) => start + n * step)), size);
  }, site.dy);
}

/** The input element that a place outside `0 … size - 1` repeats. */
function paddingSource(mode: string, place: number, size: number): number {
  if (mode === 'edge' || size === 1) return Math.max(0, Math.min(place, size - 1));
  if (mode === 'wrap') return ((place % size) + size) % size;
  const folded = Math.abs(place) % (2 * size - 2);
  return folded < size ? folded : 2 * size - 2 - folded;
}

function padGradient(site: Site): string {
  const { g, node, dy, input, setting, inputShape } = site;
  const pads = setting(1) ?? [];
  const mode = stringAttribute(node, 'mode', 'constant');
  if (mode === 'constant') {
    return g.op('Pad', [dy, g.ints(pads.map((pad) => -pad)), '', node.inputs[3] ? input(3) : '']);
  }
  let dims = site.outputShape();
  return range(pads.length / 2).reduce((gradient, i) => {
    const [before, after] = [pads[i], pads[i + pads.length / 2]];
    if (before === 0 && after === 0) return gradient;
    const axis = wrapAxis(setting(3)?.[i] ?? i, dims.length);
    const size = inputShape(0)[axis];
    // Negative padding crops first, and the rest is what repeats.
    const cropped = Math.max(0, -before);
    const rest = size - cropped - Math.max(0, -after);
    const places = range(dims[axis]).map((n) => cropped + paddingSource(mode, n - Math.max(0, before), rest));
    const scattered = scatterAlong(site, gradient, dims, axis, g.ints(places), size);
    dims = dims.with(axis, size);
    return scattered;
  }, dy);
}

function gatherGradient(site: Site): string {
  const { g, dy, input, inputShape } = site;
  const axis = axisOf(site);
  const dims = inputShape(0).with(axis, product(inputShape(1)));
  const gradient = scatterAlong(site, g.reshape(dy, dims), dims, axis, input(1), inputShape(0)[axis]);
  const { paddingRow } = site.node;
  if (paddingRow === undefined) return gradient;
  return g.op('ScatterND', [gradient, g.ints([paddingRow], [1, 1]), g.filled(0, dims.with(0, 1))]);
}

function tileGradient({ g, dy, inputShape, outputShape }: Site): string {
  const dims = inputShape(0);
  const copies = g.reshape(
    dy,
    dims.flatMap((size, axis) => [outputShape()[axis] / size, size]),
  );
  return g.sum(
    copies,
    dims.map((_, axis) => 2 * axis),
  );
}

export const movementRules: Rules = {
  Identity: [({ dy }) => dy],
  Cast: [({ dy }) => dy],
  CastLike: [({ dy }) => dy],
  Reshape: reshaped,
  Flatten: reshaped,
  Squeeze: reshaped,
  Unsqueeze: reshaped,
  Transpose: [transposeGradient],
  Expand: [broadcasting(({ dy }) => dy)],
  Tile: [tileGradient],
  Concat: concatGradient,
  Split: [splitGradient],
  Slice: [sliceGradient],
  Pad: [padGradient],
  Gather: [gatherGradient],
  GatherElements: [
    (s) =>
      s.g.op('ScatterElements', [s.g.filled(0, s.inputShape(0)), s.input(1), s.dy], {
        axis: axisOf(s),
        reduction: 'add',
      }),
  ],
  Trilu: [({ g, node, dy, input }) => g.op('Trilu', node.inputs[1] ? [dy, input(1)] : [dy], node.attributes)],
};
