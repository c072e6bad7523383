/** Rewrites the nodes of opsets from 7 on in the forms of opset 21. Most changes made an attribute an input. */
import { attention, groupNormalization, rmsNormalization, swish } from './composites.js';
import {
  type Attributes,
  DataType,
  describeNode,
  floatAttribute,
  floatsOf,
  intAttribute,
  intsAttribute,
  type Node,
  stringAttribute,
} from './graph.js';
import type { OldNode, Upgrade } from './old-node.js';

const without = ({ attributes }: Node, names: readonly string[]): Attributes =>
  Object.fromEntries(Object.entries(attributes).filter(([name]) => !names.includes(name)));

/** Makes these attributes the inputs after the first, in this order. */
function toInputs(...names: string[]): Upgrade {
  return ({ g, node }) => {
    if (!names.some((name) => name in node.attributes)) return node;
    const inputs = names.map((name) => {
      const value = node.attributes[name];
      if (value === undefined) return '';
      if (typeof value === 'number') return g.ints([value]);
      if (typeof value === 'object' && 'floats' in value) return g.floats(value.floats);
      return Array.isArray(value) ? g.ints(value) : g.floats([floatAttribute(node, name, 0)], []);
    });
    return { ...node, inputs: [node.inputs[0], ...inputs], attributes: without(node, names) };
  };
}

/** Before opset 13 these worked on all axes from `axis` on, taken together. */
const flattening: Upgrade = ({ g, node, opset }) => {
  const axis = intAttribute(node, 'axis', 1);
  if (opset >= 13 || axis === -1) return node;
  const rows = g.op(node.op, [g.op('Flatten', [node.inputs[0]], { axis })], { axis: axis === 1 ? 1 : -1 });
  return { ...node, op: 'Reshape', inputs: [rows, g.op('Shape', [node.inputs[0]])], attributes: {} };
};

/** `bilinear` and `bicubic` lost their prefix when their operators came to take more than two axes. */
const renamedMode = (node: Node, fallback: string): string =>
  stringAttribute(node, 'mode', fallback).replace(/^bi/, '');

const resize: Upgrade = (old) => {
  if (old.opset >= 11) {
    // Opsets 11 and 12 had no way to leave an input out, and gave an empty tensor.
    const inputs = old.node.inputs.map((name) => (old.stored(name)?.bytes.length === 0 ? '' : name));
    return { ...old.node, inputs };
  }
  const { g } = old;
  const {
    inputs: [x, scales],
    attributes: given,
  } = toInputs('scales')(old);
  const mode = renamedMode(old.node, 'nearest');
  const attributes = {
    ...given,
    ...('mode' in given && { mode }),
    coordinate_transformation_mode: 'asymmetric',
    nearest_mode: 'floor',
  };
  const stored = old.stored(scales);
  const mayShrink = old.opset === 10 && mode === 'nearest' && (!stored || floatsOf(stored).some((scale) => scale < 1));
  if (!mayShrink) return { ...old.node, op: 'Resize', inputs: [x, '', scales], attributes };
  // Opset 10 rounds places up along the axes that shrink, and down along those that grow.
  const [down, up] = stored
    ? [Math.min, Math.max].map((limit) => g.floats([...floatsOf(stored)].map((scale) => limit(scale, 1))))
    : ['Min', 'Max'].map((limit) => g.op(limit, [scales, g.floats([1])]));
  const shrunk = g.op('Resize', [x, '', down], { ...attributes, nearest_mode: 'ceil' });
  return { ...old.node, inputs: [shrunk, '', up], attributes };
};

/** Before opset 16 there was no shift by half a pixel, which is now the default. */
const roiAlign: Upgrade = ({ node, opset }) =>
  opset >= 16
    ? node
    : { ...node, attributes: { coordinate_transformation_mode: 'output_half_pixel', ...node.attributes } };

/** Opset 20 made the axis an input, and changed its default. */
const fourier: Upgrade = ({ g, node, opset }) => {
  if (opset >= 20) return node;
  const [x, length = ''] = node.inputs;
  const axis = g.ints([intAttribute(node, 'axis', 1)], []);
  return { ...node, inputs: [x, length, axis], attributes: without(node, ['axis']) };
};

/** Before opset 10 the mask had the type of the data. */
const dropout: Upgrade = (old) => {
  const node = toInputs('ratio')(old);
  const [output, mask] = node.outputs;
  if (old.opset >= 10 || !mask) return node;
  const kept = old.g.name('mask');
  old.g.nodes.push({ ...node, outputs: [output, kept] });
  return { op: 'Cast', name: old.g.name('Cast'), inputs: [kept], outputs: [mask], attributes: { to: DataType.float } };
};

const split: Upgrade = (old) => {
  const node = intsAttribute(old.node, 'split', []).length > 0 ? toInputs('split')(old) : old.node;
  if (old.opset >= 18 || node.inputs[1]) return node;
  return { ...node, attributes: { ...without(node, ['split']), num_outputs: node.outputs.length } };
};

const batchNorm: Upgrade = ({ node, opset }) => {
  if (intAttribute(node, 'spatial', 1) === 0)
    throw new Error(`${describeNode(node)} has spatial=0, which ONNX has dropped`);
  const training = opset < 14 ? node.outputs.length > 1 : intAttribute(node, 'training_mode', 0) === 1;
  const attributes = { ...without(node, ['spatial']), training_mode: Number(training) };
  return { ...node, outputs: node.outputs.slice(0, training ? 3 : 1), attributes };
};

/** The `round_mode` of opset 24 applies only to a type that no graph here has. */
const cast: Upgrade = ({ node }) => ({ ...node, attributes: without(node, ['round_mode']) });

const UPGRADES: ReadonlyMap<string, Upgrade> = new Map([
  ['Attention', attention],
  ['BatchNormalization', batchNorm],
  ['Cast', cast],
  ['CastLike', cast],
  ['Clip', toInputs('min', 'max')],
  ['DFT', fourier],
  ['Dropout', dropout],
  ['GridSample', ({ node }) => ({ ...node, attributes: { ...node.attributes, mode: renamedMode(node, 'linear') } })],
  ['GroupNormalization', groupNormalization],
  ['Hardmax', flattening],
  ['LogSoftmax', flattening],
  ['Pad', toInputs('pads', 'value')],
  ['Resize', resize],
  ['RMSNormalization', rmsNormalization],
  ['RoiAlign', roiAlign],
  ['Scatter', ({ node }) => ({ ...node, op: 'ScatterElements' })],
  ['Slice', toInputs('starts', 'ends', 'axes')],
  ['Softmax', flattening],
  ['Split', split],
  ['Squeeze', toInputs('axes')],
  ['Swish', swish],
  ['TopK', toInputs('k')],
  ['Unsqueeze', toInputs('axes')],
  ['Upsample', resize],
]);

export function upgrade(old: OldNode): Node {
  const { op, domain } = old.node;
  if (domain) return old.node;
  return (op.startsWith('Reduce') ? toInputs('axes') : UPGRADES.get(op))?.(old) ?? old.node;
}
