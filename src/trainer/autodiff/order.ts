/**
 * ONNX Runtime runs nodes in any order that their inputs allow, so order is made out of inputs.
 * A token is the integer `[1]`, computed from the sizes of other values: it exists only once they do, costs no pass over
 * them, and does not depend on what they hold. Reshaping a value by a token holds it back without a copy.
 */
import type { GraphBuilder } from '../onnx/builder.js';
import type { Dims } from '../onnx/graph.js';

/** Exists once `values` and the token `earlier` do. */
export function tokenAfter(g: GraphBuilder, values: readonly string[], earlier: string = g.ints([1])): string {
  const sizes = values.map((value) => g.op('Size', [value]));
  return g.op('Min', [g.op('Max', [earlier, ...sizes]), g.ints([1])]);
}

/** `value` again, but not before `token`. */
export function heldBack(g: GraphBuilder, value: string, dims: Dims, token: string): string {
  const shape = dims.length > 0 ? g.op('Mul', [g.ints(dims), token]) : g.op('Slice', [token, token, token]);
  return g.op('Reshape', [value, shape], { allowzero: 1 });
}
