/** Rewrites runs of forward nodes so that both passes go over the large values fewer times. Results stay the same. */
import { product } from '../arrays.js';
import { type Dims, intAttribute, type Node, OWN_DOMAIN, readersOf, sameDims } from '../onnx/graph.js';
import { convolutionOf } from './conv/method.js';
import { NORMALIZED_CONV, suitsNormalized } from './conv/normalized.js';

/**
 * A convolution scales its weights, and not its output's gradient, only if there are this many outputs for each weight.
 */
const LEAST_OUTPUTS_PER_WEIGHT = 8;

interface Context {
  /** The node that reads the first output of `node`, if it is the only one, is an `op`, and is not rewritten yet. */
  next(node: Node, op: string): Node | undefined;
  shapes: Map<string, Dims>;
}

/** Returns what takes the place of each node that changes; `null` drops one. */
type Rewrite = (node: Node, context: Context) => [Node, Node | null][] | undefined;

const shapeIn = ({ shapes }: Context, value: string): Dims => shapes.get(value) as Dims;

/** The batch normalisation, in training mode, that alone reads a convolution without a bias. */
function normAfter(conv: Node, { next }: Context): Node | undefined {
  const norm = conv.op === 'Conv' && !conv.inputs[2] ? next(conv, 'BatchNormalization') : undefined;
  return norm && intAttribute(norm, 'training_mode', 0) ? norm : undefined;
}

/** A ReLU gives the same after a MaxPool as before it, and has less to do there. */
const poolFirst: Rewrite = (relu, context) => {
  const pool = relu.op === 'Relu' ? context.next(relu, 'MaxPool') : undefined;
  if (!pool || pool.outputs[1]) return undefined;
  context.shapes.set(relu.outputs[0], shapeIn(context, pool.outputs[0]));
  return [
    [relu, { ...pool, inputs: relu.inputs, outputs: relu.outputs }],
    [pool, { ...relu, inputs: pool.inputs, outputs: [pool.outputs[0]] }],
  ];
};

const normalizedConv: Rewrite = (conv, context) => {
  const norm = normAfter(conv, context);
  if (!norm || intAttribute(norm, 'synchronised', 0)) return undefined;
  const [x, w, dims] = [conv.inputs[0], conv.inputs[1], conv.outputs[0]].map((value) => shapeIn(context, value));
  if (!suitsNormalized(convolutionOf(conv, x, w, dims))) return undefined;
  const sum = context.next(norm, 'Add');
  const add = sum?.inputs.every((input) => sameDims(shapeIn(context, input), dims)) ? sum : undefined;
  const relu = context.next(add ?? norm, 'Relu');
  const run = [conv, norm, add, relu].filter((node) => node !== undefined);
  const last = run[run.length - 1];
  const shortcut = add?.inputs.filter((input) => input !== norm.outputs[0]) ?? [];
  const fused: Node = {
    op: NORMALIZED_CONV,
    domain: OWN_DOMAIN,
    name: conv.name,
    inputs: [...conv.inputs.slice(0, 2), ...norm.inputs.slice(1, 3), ...shortcut],
    outputs: norm.outputs.with(0, last.outputs[0]),
    attributes: { ...norm.attributes, relu: Number(relu !== undefined) },
  };
  return run.map((node) => [node, node === last ? fused : null]);
};

/**
 * A normalisation's gradient ends with a product by each channel's gain. The convolution before it can put that factor
 * on its weights and their gradient, which are smaller. It finds the gain under the name in its attribute `gain`.
 */
const gainOnWeights: Rewrite = (conv, context) => {
  const norm = normAfter(conv, context);
  if (!norm) return undefined;
  const [weights, outputs] = [conv.inputs[1], conv.outputs[0]].map((value) => product(shapeIn(context, value)));
  if (outputs < LEAST_OUTPUTS_PER_WEIGHT * weights) return undefined;
  const gain = `${norm.outputs[2]}/gain`;
  return [
    [conv, { ...conv, attributes: { ...conv.attributes, gain } }],
    [norm, { ...norm, attributes: { ...norm.attributes, gain } }],
  ];
};

/** `shapes` is kept right for values whose meaning changes. */
export function fuse(nodes: readonly Node[], output: string, shapes: Map<string, Dims>): Node[] {
  const readers = readersOf(nodes);
  const rewritten = new Map<Node, Node | null>();
  const next = ({ outputs: [value] }: Node, op: string): Node | undefined => {
    const [reader, another] = readers.get(value) ?? [];
    const isFree = reader?.op === op && !reader.domain && !rewritten.has(reader);
    return isFree && another === undefined && value !== output ? reader : undefined;
  };
  for (const node of nodes) {
    for (const rewrite of [poolFirst, normalizedConv, gainOnWeights]) {
      if (node.domain || rewritten.has(node)) break;
      for (const [old, replacement] of rewrite(node, { next, shapes }) ?? []) rewritten.set(old, replacement);
    }
  }
  return nodes.flatMap((node) => (rewritten.has(node) ? (rewritten.get(node) ?? []) : node));
}
