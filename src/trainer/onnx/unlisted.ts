/** For a file that does not list its model's parameters: what stays fixed, and what PyTorch would call its tensors. */
import { product } from '../arrays.js';
import { listed } from '../data/names.js';
import { DataType, type Graph, type StateDict, type Tensor } from './graph.js';
import { isAdditiveMask } from './masks.js';
import { isLiteralName } from './normalize.js';
import { isFolded } from './twins.js';

/** Scales, bounds and other literals of a model's code have fewer values. */
const LARGE = 1024;

/** Warns of fixed tensors that look like weights: large ones, and the matrices and kernels of layers. */
export function noteLeftOut({ nodes, constants }: Graph, notes: string[]): void {
  const ofLayers = new Set(
    nodes.filter(({ op }) => /^(MatMul|Gemm|Conv|ConvTranspose)$/.test(op)).map(({ inputs }) => inputs[1]),
  );
  const leftOut = [...constants].filter(
    ([name, tensor]) =>
      tensor.type === DataType.float &&
      (ofLayers.has(name) || product(tensor.dims) >= LARGE) &&
      !isAdditiveMask(tensor),
  );
  if (leftOut.length === 0) return;
  const names = listed(leftOut.map(([name, { dims }]) => `"${name}" [${dims}]`));
  notes.push(
    `the file has no list of its parameters, and these large tensors do not train: ${names}; if they are weights, export the model with optimize=False`,
  );
}

/** `file` is the graph as it was read, in which the tensors that PyTorch saves have kept their names. */
export function guessStateDict(file: Graph): StateDict {
  const isMadeUp = (name: string): boolean => isFolded(name) || isLiteralName(name);
  const isFoldedWeight = ([name, { dims }]: [string, Tensor]): boolean =>
    isFolded(name) || (isMadeUp(name) && dims.length > 1);
  return {
    isListed: false,
    stored: new Map([...file.weights, ...file.constants].filter(([name]) => !isMadeUp(name))),
    aliases: new Map(),
    missing: [...file.weights].filter(isFoldedWeight).map(([name]) => `the parameter behind "${name}"`),
  };
}
