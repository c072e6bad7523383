import { DataType, type Dims, floatTensor, type Node } from '../../src/trainer/onnx/graph.js';
import { writeModel } from '../../src/trainer/onnx/write.js';
import { graphOf, node, randomTensor } from '../models/graphs.js';

function graphWith(input: Dims, output: Dims, nodes: Node[], shapes: Record<string, Dims>) {
  const weights = Object.entries(shapes).map(([name, dims]) => [name, randomTensor(name, dims)]);
  const graph = graphOf(['batch', ...input], nodes, Object.fromEntries(weights));
  graph.outputs[0].dims = ['batch', ...output];
  return graph;
}

/** Writes an ONNX file of a perceptron with one hidden layer. */
export function writeMlp(
  path: string,
  inputs: number,
  outputs: number,
  { activation = 'Tanh', hidden = 8 } = {},
): Promise<void> {
  const nodes = [
    node('Gemm', ['x', 'w1', 'b1'], 'h'),
    node(activation, ['h'], 'a'),
    node('Gemm', ['a', 'w2', 'b2'], 'y'),
  ];
  const shapes = { w1: [inputs, hidden], b1: [hidden], w2: [hidden, outputs], b2: [outputs] };
  return writeModel(path, graphWith([inputs], [outputs], nodes, shapes));
}

/** A model that gives each of 4 × 4 grey pixels a class of its own. */
export function writeSegmenter(path: string, classes: number): Promise<void> {
  const nodes = [node('Conv', ['x', 'w', 'b'], 'y')];
  return writeModel(path, graphWith([1, 4, 4], [classes, 4, 4], nodes, { w: [classes, 1, 1, 1], b: [classes] }));
}

/** A model that predicts a token for each of `input_ids`, and sees only those that `attention_mask` lets through. */
export function writeTokenModel(path: string, tokens: number, vocabulary: number): Promise<void> {
  const nodes = [
    node('Gather', ['table', 'input_ids'], 'embedded'),
    node('Cast', ['attention_mask'], 'mask', { to: DataType.float }),
    node('Transpose', ['embedded'], 'turned', { perm: [2, 0, 1] }),
    node('Mul', ['turned', 'mask'], 'masked'),
    node('Transpose', ['masked'], 'seen', { perm: [1, 2, 0] }),
    node('MatMul', ['seen', 'w'], 'y'),
  ];
  const graph = graphWith([tokens], [tokens, vocabulary], nodes, { table: [vocabulary, 8], w: [8, vocabulary] });
  const inputs = ['input_ids', 'attention_mask'].map((name) => ({
    name,
    type: DataType.int64,
    dims: ['batch', tokens],
  }));
  return writeModel(path, { ...graph, inputs });
}

/** A linear classifier behind a batch normalisation. */
export function writeNormalised(path: string, inputs: number, outputs: number): Promise<void> {
  const nodes = [
    node('BatchNormalization', ['x', 'scale', 'shift', 'mean', 'variance'], ['n', 'mean after', 'variance after'], {
      training_mode: 1,
    }),
    node('Gemm', ['n', 'w', 'b'], 'y'),
  ];
  const graph = graphWith([inputs], [outputs], nodes, {
    scale: [inputs],
    shift: [inputs],
    mean: [inputs],
    w: [inputs, outputs],
    b: [outputs],
  });
  return writeModel(path, {
    ...graph,
    weights: new Map([...graph.weights, ['variance', floatTensor(Array(inputs).fill(1))]]),
  });
}
