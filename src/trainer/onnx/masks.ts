/** ONNX does not mark buffers. An attention mask shows itself by the huge negative numbers that it adds. */
import { floatsOf, type Graph, type Tensor } from './graph.js';

/** The least that a mask subtracts: BERT's value. */
const MASKED = -10_000;

export function isAdditiveMask(tensor: Tensor): boolean {
  const values = floatsOf(tensor);
  return values.every((value) => value === 0 || value <= MASKED) && values.some((value) => value !== 0);
}

/** Turns stored attention masks into constants. */
export function fixMasks(graph: Graph, notes: string[]): Graph {
  const masks = new Map([...graph.weights].filter(([, tensor]) => isAdditiveMask(tensor)));
  if (masks.size === 0) return graph;
  const [first] = masks.keys();
  const more = masks.size > 1 ? ` (and ${masks.size - 1} more)` : '';
  notes.push(`"${first}"${more} holds only 0 and huge negative numbers, so it is kept fixed as a mask`);
  const weights = new Map([...graph.weights].filter(([name]) => !masks.has(name)));
  return { ...graph, weights, constants: new Map([...graph.constants, ...masks]) };
}
