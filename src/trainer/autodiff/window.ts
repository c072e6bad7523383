/** The geometry that convolutions and pools share. */
import { type Attributes, type Dims, intsAttribute, type Node, stringAttribute } from '../onnx/graph.js';

/** One spatial axis. Output `o` reads inputs `o * stride + tap * dilation - before`. */
export interface Axis {
  input: number;
  output: number;
  taps: number;
  stride: number;
  dilation: number;
  before: number;
  after: number;
}

export const span = ({ taps, dilation }: Pick<Axis, 'taps' | 'dilation'>): number => (taps - 1) * dilation + 1;

/** `input` and `output` are whole shapes, with batch and channels first. */
export function axesOf(node: Node, kernel: Dims, input: Dims, output: Dims): Axis[] {
  const auto = stringAttribute(node, 'auto_pad', 'NOTSET');
  const pads = intsAttribute(node, 'pads', []);
  return kernel.map((taps, i) => {
    const stride = intsAttribute(node, 'strides', [])[i] ?? 1;
    const dilation = intsAttribute(node, 'dilations', [])[i] ?? 1;
    const axis = { input: input[i + 2], output: output[i + 2], taps, stride, dilation };
    if (!auto.startsWith('SAME')) return { ...axis, before: pads[i] ?? 0, after: pads[i + kernel.length] ?? 0 };
    const total = Math.max(0, (axis.output - 1) * stride + span(axis) - axis.input);
    const before = auto === 'SAME_UPPER' ? Math.floor(total / 2) : Math.ceil(total / 2);
    return { ...axis, before, after: total - before };
  });
}

/** For a `ConvTranspose`: the axes of the convolution that leads from its output back to its input. */
export function axesOfTransposed(node: Node, kernel: Dims, input: Dims, output: Dims): Axis[] {
  const auto = stringAttribute(node, 'auto_pad', 'NOTSET');
  const isImplied = auto.startsWith('SAME') || 'output_shape' in node.attributes;
  return axesOf(node, kernel, output, input).map((axis, i) => {
    const cropped = (axis.output - 1) * axis.stride + span(axis) - axis.input;
    const total = Math.max(0, cropped + (intsAttribute(node, 'output_padding', [])[i] ?? 0));
    const implied = auto === 'SAME_UPPER' ? Math.floor(total / 2) : Math.ceil(total / 2);
    const before = isImplied ? implied : axis.before;
    return { ...axis, before, after: cropped - before };
  });
}

/** For a `ConvTranspose` that leads from the output back to exactly the input's shape. */
export function transposedAttributes(axes: readonly Axis[]): Attributes {
  const overhang = axes.map((a) => (a.output - 1) * a.stride + span(a) - a.before - a.input);
  return {
    strides: axes.map((a) => a.stride),
    dilations: axes.map((a) => a.dilation),
    pads: [...axes.map((a) => a.before), ...overhang.map((extra) => Math.max(0, extra))],
    output_padding: overhang.map((extra) => Math.max(0, -extra)),
  };
}
