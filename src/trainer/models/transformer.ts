/**
 * A decoder in the manner of GPT-2: learned positions, causal attention, normalisation before each half of a block,
 * and one matrix for both the embedding and the output. Weights are laid out as those of PyTorch's `Linear` are.
 */
import { product } from '../arrays.js';
import { GraphBuilder } from '../onnx/builder.js';
import { DataType, type Dims, floatTensor, type Graph, type Tensor } from '../onnx/graph.js';
import type { TransformerSize } from './api.js';
import { normal } from './random.js';

const DEVIATION = 0.02;

export function transformerGraph(size: Required<TransformerSize>, seed: number): Graph {
  const { vocabulary, context, width, heads, layers } = size;
  const g = new GraphBuilder('transformer');
  const weights = new Map<string, Tensor>();
  const weight = (name: string, dims: Dims, value?: number): string => {
    const count = product(dims);
    const values =
      value === undefined ? normal(['weights', seed, name], count, DEVIATION) : new Float32Array(count).fill(value);
    weights.set(name, floatTensor(values, dims));
    return name;
  };
  const project = (x: string, matrix: string): string => g.op('MatMul', [x, g.transpose(matrix, [1, 0])]);
  const linear = (name: string, x: string, from: number, to: number): string =>
    g.plus(project(x, weight(`${name}.weight`, [to, from])), weight(`${name}.bias`, [to], 0));
  const norm = (name: string, x: string): string =>
    g.op('LayerNormalization', [x, weight(`${name}.weight`, [width], 1), weight(`${name}.bias`, [width], 0)]);
  // A 0 in a shape keeps that size, so that any batch and any number of tokens fit.
  const reshape = (x: string, dims: Dims): string => g.op('Reshape', [x, g.ints(dims)]);

  const length = g.op('Shape', ['tokens'], { start: 1 });
  const never = g.op('Expand', [g.floats([-Infinity], []), g.op('Concat', [length, length], { axis: 0 })]);
  const future = g.op('Trilu', [never, g.ints([1], [])]);
  const attend = (name: string, x: string): string => {
    const byHead = (part: string, perm: Dims): string =>
      g.transpose(reshape(linear(`${name}.${part}`, x, width, width), [0, 0, heads, width / heads]), perm);
    const scores = g.op('MatMul', [byHead('query', [0, 2, 1, 3]), byHead('key', [0, 2, 3, 1])]);
    const shares = g.op('Softmax', [g.plus(g.times(scores, Math.sqrt(heads / width)), future)]);
    const mixed = g.transpose(g.op('MatMul', [shares, byHead('value', [0, 2, 1, 3])]), [0, 2, 1, 3]);
    return linear(`${name}.output`, reshape(mixed, [0, 0, width]), width, width);
  };

  const embedding = weight('embedding.weight', [vocabulary, width]);
  const positions = g.op('Slice', [weight('position.weight', [context, width]), g.ints([0]), length]);
  let x = g.plus(g.op('Gather', [embedding, 'tokens']), positions);
  for (let i = 0; i < layers; i++) {
    const block = `blocks.${i}`;
    g.scope = `/${block}`;
    x = g.plus(x, attend(block, norm(`${block}.norm1`, x)));
    const wide = g.op('Gelu', [linear(`${block}.up`, norm(`${block}.norm2`, x), width, 4 * width)]);
    x = g.plus(x, linear(`${block}.down`, wide, 4 * width, width));
  }
  g.scope = '';
  g.alias('logits', project(norm('norm', x), embedding));
  return {
    nodes: g.nodes,
    inputs: [{ name: 'tokens', type: DataType.int64, dims: ['batch', 'length'], mostTokens: context }],
    outputs: [{ name: 'logits', type: DataType.float, dims: ['batch', 'length', vocabulary] }],
    weights,
    constants: g.constants,
  };
}
