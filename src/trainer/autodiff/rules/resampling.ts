/** Operators that change the resolution of images. */
import { SealringError } from '../../../backend/index.js';
import { product } from '../../arrays.js';
import { type Dims, describeNode, intAttribute, intsAttribute, range, stringAttribute } from '../../onnx/graph.js';
import { type Rules, type Site, wrapAxis } from '../rule.js';

/**
 * Resizing is linear, and works on each axis alone. The same node turns an identity matrix into its own matrix for one
 * axis, so every mode and rounding rule is the runtime's own. That matrix grows with the square of the axis.
 */
function resizeGradient({ g, node, dy, setting, inputShape, outputShape }: Site): string {
  const crops = stringAttribute(node, 'coordinate_transformation_mode', '') === 'tf_crop_and_resize';
  if (crops || stringAttribute(node, 'keep_aspect_ratio_policy', 'stretch') !== 'stretch') {
    const what = crops ? 'tf_crop_and_resize' : 'a keep_aspect_ratio_policy';
    throw new SealringError('ERR_INPUT', `no gradient rule for ${describeNode(node)} with ${what}`);
  }
  const from = inputShape(0);
  const { axes: _, ...attributes } = node.attributes;
  const scales = setting(2) ?? [];
  let dims = outputShape();
  return intsAttribute(node, 'axes', range(from.length)).reduce((gradient, given, i) => {
    const axis = wrapAxis(given, from.length);
    const [size, resized] = [from[axis], dims[axis]];
    if (size === resized && (scales[i] ?? 1) === 1) return gradient;
    const identity = g.op('EyeLike', [g.filled(0, [size, size])]);
    const target = scales.length > 0 ? [g.floats([1, scales[i]])] : ['', g.ints([size, resized])];
    const matrix = g.op('Resize', [identity, '', ...target], attributes);
    const inner = product(dims.slice(axis + 1));
    dims = dims.with(axis, size);
    const result =
      inner === 1
        ? g.matmul(g.reshape(gradient, [-1, resized]), matrix, { b: true })
        : g.matmul(matrix, g.reshape(gradient, [-1, resized, inner]));
    return g.reshape(result, dims);
  }, dy);
}

function depthToSpaceGradient({ g, node, dy, inputShape, outputShape }: Site): string {
  const blocksize = intAttribute(node, 'blocksize', 1);
  if (stringAttribute(node, 'mode', 'DCR') === 'DCR') return g.op('SpaceToDepth', [dy], { blocksize });
  const [batch, , height, width] = inputShape(0);
  const blocks: Dims = [batch * outputShape()[1], height, blocksize, width, blocksize];
  return g.reshape(g.transpose(g.reshape(dy, blocks), [0, 2, 4, 1, 3]), inputShape(0));
}

export const resamplingRules: Rules = {
  Resize: [resizeGradient],
  DepthToSpace: [depthToSpaceGradient],
  SpaceToDepth: [({ g, node, dy }) => g.op('DepthToSpace', [dy], node.attributes)],
};
