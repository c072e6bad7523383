import { writeModel } from '../../src/trainer/onnx/write.js';
import { graphOf, node, randomTensor } from '../models/graphs.js';

/** Writes an ONNX file of a perceptron with one hidden layer. */
export function writeMlp(path: string, inputs: number, outputs: number): Promise<void> {
  const nodes = [node('Gemm', ['x', 'w1', 'b1'], 'h'), node('Tanh', ['h'], 'a'), node('Gemm', ['a', 'w2', 'b2'], 'y')];
  const shapes = { w1: [inputs, 8], b1: [8], w2: [8, outputs], b2: [outputs] };
  const weights = Object.entries(shapes).map(([name, dims]) => [name, randomTensor(name, dims)]);
  const graph = graphOf(['batch', inputs], nodes, Object.fromEntries(weights));
  graph.outputs[0].dims = ['batch', outputs];
  return writeModel(path, graph);
}
