/**
 * PyTorch's constant folding stores a changed copy of a weight for each use, under a made-up name: the transposed
 * matrix of a Linear, or a kernel with its batch normalisation folded in. Equal copies are then either one layer
 * applied twice, which must stay one parameter, or layers that were cloned and have not been trained apart yet.
 */
import { createHash } from 'node:crypto';
import { floatsOf, type Graph, isUniform, type Node, prune, readersOf, type Tensor } from './graph.js';

const ADVICE = 'export with do_constant_folding=False';

export const isFolded = (name: string): boolean => /^(onnx::\w+_)?\d+$/.test(name);

const digest = ({ dims, bytes }: Tensor): string => `${dims} ${createHash('sha1').update(bytes).digest('hex')}`;

/** What tells the layer that a folded weight came from: its bias, which keeps its name, or else its node's path. */
function layerOf(graph: Graph, readers: ReadonlyMap<string, Node[]>, weight: string): string | undefined {
  const [node] = readers.get(weight) ?? [];
  const sum = node?.op === 'MatMul' ? readers.get(node.outputs[0])?.find(({ op }) => op === 'Add') : undefined;
  const bias = sum?.inputs.find((input) => graph.weights.has(input) && input.endsWith('bias'));
  // The second call of the module `fc` makes the node `/fc_1/MatMul`.
  return bias ?? (node?.name.startsWith('/') ? node.name.replace(/_\d+(?=\/|$)/g, '') : undefined);
}

/** Makes the folded copies of one layer's weight one parameter again. */
export function joinTwins(graph: Graph, notes: string[]): Graph {
  const readers = readersOf(graph.nodes);
  const firsts = new Map<string, string>();
  const renamed = new Map<string, string>();
  for (const [name, tensor] of graph.weights) {
    if (!isFolded(name) || !readers.has(name)) continue;
    const layer = layerOf(graph, readers, name);
    if (layer === undefined && isUniform(floatsOf(tensor))) continue;
    const key = `${layer} ${digest(tensor)}`;
    const first = firsts.get(key);
    if (first === undefined) firsts.set(key, name);
    else renamed.set(name, first);
  }
  if (renamed.size === 0) return graph;
  const [[copy, first]] = renamed;
  const more = renamed.size > 1 ? `, and so for ${renamed.size - 1} more` : '';
  notes.push(
    `"${first}" and "${copy}" look like one layer applied twice, and train as one parameter${more}; ${ADVICE} to leave no doubt`,
  );
  const nodes = graph.nodes.map((node) => ({ ...node, inputs: node.inputs.map((name) => renamed.get(name) ?? name) }));
  return prune({ ...graph, nodes });
}

function isTransposeOf(a: Tensor, b: Tensor): boolean {
  const [rows, columns] = a.dims;
  if (b.dims[0] !== columns || b.dims[1] !== rows) return false;
  const other = floatsOf(b);
  return floatsOf(a).every((value, i) => value === other[(i % columns) * rows + Math.floor(i / columns)]);
}

/** Warns of a matrix that is stored a second time transposed, as tied embeddings are. */
export function noteTransposedTwins(graph: Graph, notes: string[]): void {
  // A matrix and its transpose begin and end alike, which spares comparing all pairs.
  const byCorners = new Map<string, [string, Tensor][]>();
  for (const [name, tensor] of graph.weights) {
    if (tensor.dims.length !== 2 || isUniform(floatsOf(tensor))) continue;
    const values = floatsOf(tensor);
    const key = `${values.length} ${values[0]} ${values.at(-1)}`;
    const alike = byCorners.get(key) ?? [];
    const twin = alike.find(([, other]) => isTransposeOf(tensor, other));
    if (twin) {
      notes.push(
        `"${name}" is "${twin[0]}" transposed; if they were one tied weight, they now train apart: ${ADVICE} to keep them tied`,
      );
    }
    byCorners.set(key, [...alike, [name, tensor]]);
  }
}
