/** Reads the end of a graph: where its classes lie, and whether it already turns logits into probabilities. */
import { SealringError } from '../../backend/index.js';
import { describeNode, type Graph, intAttribute, intsAttribute, makersOf, type Node, prune } from '../onnx/graph.js';
import type { Loss } from './api.js';

/** These change no value, so a Softmax before them still ends the model. */
const MOVES = /^(Identity|Cast|Reshape|Flatten|Squeeze|Unsqueeze|Transpose)$/;
/** What each loss applies to the output itself. */
const APPLIED_BY_LOSS: Readonly<Partial<Record<Loss, string>>> = { 'cross-entropy': 'Softmax', bce: 'Sigmoid' };

/** The graph whose output the loss is taken of: without a last Softmax or Sigmoid that the loss would repeat. */
export function logitsGraph(graph: Graph, loss: Loss, notes: string[]): Graph {
  const applied = APPLIED_BY_LOSS[loss];
  const makers = makersOf(graph.nodes);
  let last = makers.get(graph.outputs[0].name);
  while (last && MOVES.test(last.op)) last = makers.get(last.inputs[0]);
  if (!applied || !last || !['Softmax', 'Sigmoid'].includes(last.op)) return graph;

  const ending = `the model ends in ${describeNode(last)}`;
  if (last.op !== applied) {
    if (loss === 'bce') {
      throw new SealringError('ERR_INPUT', `${ending}, but bce takes logits; use the loss cross-entropy, or remove it`);
    }
    notes.push(`${ending}, so cross-entropy gets logits from 0 to 1 only; the loss bce suits such a model`);
    return graph;
  }
  notes.push(`${ending}, which ${loss} would apply again; it trains on the logits before it, and exports keep it`);
  const bypass: Node = { ...last, op: 'Identity', attributes: {} };
  return prune({ ...graph, nodes: graph.nodes.map((node) => (node === last ? bypass : node)) });
}

/** The axis along which a node's output holds its features. `before` gives that of an input. */
function featureAxis(node: Node, before: (value: string) => number | undefined): number | undefined {
  if (/^(MatMul|Gemm|LayerNormalization)$/.test(node.op)) return -1;
  if (/^(Conv|ConvTranspose|BatchNormalization|InstanceNormalization|DepthToSpace)$/.test(node.op)) return 1;
  if (/^(Log)?Softmax$/.test(node.op)) return intAttribute(node, 'axis', -1);
  if (node.op === 'Einsum') return -1;
  if (node.op === 'Shape') return undefined;
  if (node.op === 'Gather' && before(node.inputs[0]) === undefined) return -1;
  const axis = node.inputs.map(before).find((each) => each !== undefined);
  const perm = intsAttribute(node, 'perm', []);
  if (node.op !== 'Transpose' || axis === undefined || perm.length === 0) return axis;
  const moved = perm.indexOf(axis < 0 ? axis + perm.length : axis);
  return moved === perm.length - 1 ? -1 : moved;
}

/** A linear layer puts classes last, as in `[N, tokens, C]`; a convolution puts them second. */
export function guessClassAxis(graph: Graph): 1 | -1 {
  const { name, dims } = graph.outputs[0];
  if (dims && (dims.length <= 2 || dims.at(-1) === 1)) return 1;
  const axes = new Map<string, number | undefined>();
  for (const node of graph.nodes) {
    const axis = featureAxis(node, (value) => axes.get(value));
    for (const output of node.outputs) axes.set(output, axis);
  }
  return (axes.get(name) ?? 1) === 1 ? 1 : -1;
}

/** Whether the number of labels may fail to tell the class axis, for an example's output of this shape. */
export function mayFitBothAxes(shape: readonly (number | undefined)[]): boolean {
  const [first, last] = [shape[0], shape.at(-1)];
  return shape.length > 1 && last !== 1 && (first === undefined || last === undefined || first === last);
}
