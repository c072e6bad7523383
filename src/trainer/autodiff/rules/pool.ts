import { product } from '../../arrays.js';
import { intAttribute, intsAttribute, range } from '../../onnx/graph.js';
import type { Rules, Site } from '../rule.js';
import { type Axis, axesOf, transposedAttributes } from '../window.js';
import { extremeGradient, spread } from './reductions.js';

/** The forward node was given its second output, the place of each maximum in the flattened input. */
function maxPoolGradient({ g, dy, output, inputShape }: Site): string {
  const zeros = g.filled(0, [product(inputShape(0))]);
  const sums = g.op('ScatterElements', [zeros, g.reshape(output(1), [-1]), g.reshape(dy, [-1])], { reduction: 'add' });
  return g.reshape(sums, inputShape(0));
}

/** How many elements each window along one axis averages. */
function windowSizes(axis: Axis, withPadding: boolean): number[] {
  const [low, high] = withPadding ? [-axis.before, axis.input + axis.after] : [0, axis.input];
  return range(axis.output).map((o) => {
    const places = range(axis.taps).map((tap) => o * axis.stride + tap * axis.dilation - axis.before);
    return places.filter((place) => place >= low && place < high).length;
  });
}

function averagePoolGradient({ g, node, dy, inputShape, outputShape }: Site): string {
  const kernel = intsAttribute(node, 'kernel_shape', []);
  const axes = axesOf(node, kernel, inputShape(0), outputShape());
  const [batch, channels, ...space] = outputShape();
  const withPadding = intAttribute(node, 'count_include_pad', 0) === 1;
  const sizes = axes.reduce((all, axis) => all.flatMap((n) => windowSizes(axis, withPadding).map((m) => n * m)), [1]);
  const shares = g.reshape(g.over(dy, g.floats(sizes, space)), [batch * channels, 1, ...space]);
  const sums = g.op('ConvTranspose', [shares, g.filled(1, [1, 1, ...kernel])], transposedAttributes(axes));
  return g.reshape(sums, inputShape(0));
}

const spatialAxes = ({ inputShape }: Site): number[] => range(inputShape(0).length).slice(2);

export const poolRules: Rules = {
  MaxPool: [maxPoolGradient],
  AveragePool: [averagePoolGradient],
  GlobalAveragePool: [(s) => spread(s, s.g.over(s.dy, product(s.inputShape(0).slice(2))))],
  GlobalMaxPool: [(s) => extremeGradient(s, spatialAxes(s))],
};
