/** PyTorch writes `chunk` and `split` as a sequence of tensors, from which each part is then picked. */
import { describeNode, intAttribute, intsOf, type Node } from './graph.js';
import type { OldNode } from './old-node.js';

/** The `Slice` or `Gather` that does the work of `split` and of the `SequenceAt` after it. */
export function partOfSplit({ g, node, stored }: OldNode, split: Node): Node {
  const [x, sizesName] = split.inputs;
  const axis = intAttribute(split, 'axis', 0);
  const [place, sizes] = [node.inputs[1], sizesName].map(stored);
  const index = place ? intsOf(place)[0] : -1;
  if (index < 0 || (sizesName && !sizes)) {
    throw new Error(`${describeNode(node)} is not supported: the part that it picks is not fixed`);
  }
  if (!sizes && !intAttribute(split, 'keepdims', 1)) {
    return { ...node, op: 'Gather', inputs: [x, g.ints([index], [])], attributes: { axis } };
  }
  const given = sizes ? intsOf(sizes) : [1];
  const lengths = sizes?.dims.length ? given : new Array<number>(index + 1).fill(given[0]);
  const start = lengths.slice(0, index).reduce((sum, length) => sum + length, 0);
  const bounds = [start, start + lengths[index], axis].map((value) => g.ints([value]));
  return { ...node, op: 'Slice', inputs: [x, ...bounds], attributes: {} };
}
