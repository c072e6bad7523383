import { product } from '../../arrays.js';
import { type Dims, floatAttribute, intAttribute } from '../../onnx/graph.js';
import { broadcasting, type Rules, type Site, sumTo } from '../rule.js';

function gemmGradient({ g, node, dy, input }: Site, index: number): string {
  const transA = intAttribute(node, 'transA', 0);
  const transB = intAttribute(node, 'transB', 0);
  const alpha = { float: floatAttribute(node, 'alpha', 1) };
  const gemm = (a: string, swapA: number, b: string, swapB: number): string =>
    g.op('Gemm', [a, b], { alpha, transA: swapA, transB: swapB });
  if (index === 0) return transA ? gemm(input(1), transB, dy, 1) : gemm(dy, 0, input(1), 1 - transB);
  return transB ? gemm(dy, 1, input(0), transA) : gemm(input(0), 1 - transA, dy, 0);
}

/** The shapes of both operands and the result as stacks of matrices. */
function asMatrices({ inputShape, outputShape }: Site): [Dims, Dims, Dims] {
  const [left, right] = [inputShape(0), inputShape(1)];
  const b = right.length === 1 ? [right[0], 1] : right;
  if (b.length === 2) {
    // One matrix on the right: the stack on the left is one tall matrix, and no sum over it is needed.
    const rows = product(left.slice(0, -1));
    return [[rows, b[0]], b, [rows, b[1]]];
  }
  const a = left.length === 1 ? [1, left[0]] : left;
  const stack = outputShape().slice(0, Math.max(a.length, b.length) - 2);
  return [a, b, [...stack, a[a.length - 2], b[b.length - 1]]];
}

function matMulGradient(site: Site, index: number): string {
  const { g, input, inputShape } = site;
  const shapes = asMatrices(site);
  const dy = g.reshape(site.dy, shapes[2]);
  const other = g.reshape(input(1 - index), shapes[1 - index]);
  const full = index === 0 ? g.matmul(dy, other, { b: true }) : g.matmul(other, dy, { a: true });
  const fullShape = [...shapes[2].slice(0, -2), ...shapes[index].slice(-2)];
  return g.reshape(g.shaped(sumTo(g, full, fullShape, shapes[index]), shapes[index]), inputShape(index));
}

export const linearRules: Rules = {
  Gemm: [gemmGradient, gemmGradient, broadcasting(({ g, node, dy }) => g.times(dy, floatAttribute(node, 'beta', 1)))],
  MatMul: matMulGradient,
};
