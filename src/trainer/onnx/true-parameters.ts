/** Makes a file from PyTorch's default exporter train its model's parameters and nothing else, or refuses it. */
import { listed } from '../data/names.js';
import { type Audit, audit } from './audit.js';
import type { Graph, Node, StateDict, Tensor } from './graph.js';
import type { Call, Origins } from './origins.js';
import { Recovery } from './recover.js';

const WITHOUT_OPTIMIZER = 'torch.onnx.export(model, example, path, optimize=False)';
/** The default exporter cannot write batch normalisation in training mode. */
const IN_TRAINING_MODE =
  'torch.onnx.export(model, example, path, dynamo=False, training=torch.onnx.TrainingMode.TRAINING, do_constant_folding=False)';

/** Marks what PyTorch does in its backward pass alone, which ONNX has no words for. */
function withGradientMarks(node: Node, call: Call | undefined): Node {
  if (node.op === 'Identity' && /^detach/.test(call?.function ?? '')) return { ...node, stopsGradient: true };
  const paddingRow = node.op === 'Gather' && call?.function === 'embedding' ? Number(call.args[2]) : -1;
  return paddingRow >= 0 ? { ...node, paddingRow } : node;
}

function describeLoss({ lost, lostDetach, inLostBlock }: Audit): string | undefined {
  const parts = [
    ...(lost.length > 0 ? [`folded, merged or dropped ${listed(lost)}`] : []),
    ...(lostDetach ? ['removed a detach()'] : []),
    ...(inLostBlock.length > 0 ? [`removed a block such as no_grad() around ${listed(inLostBlock)}`] : []),
  ];
  return parts.length > 0 ? `PyTorch's exporter has ${parts.join(', and ')}` : undefined;
}

function remedyFor({ lost, inLostBlock }: Audit): string {
  const call = lost.some((name) => name.endsWith('running_mean')) ? IN_TRAINING_MODE : WITHOUT_OPTIMIZER;
  return `${inLostBlock.length > 0 ? 'put a detach() in place of the block, and ' : ''}export it with ${call}`;
}

function stateDictOf(graph: Graph, { members }: Origins, { aliases }: Audit): StateDict {
  const stored = new Map([...graph.weights, ...graph.constants]);
  const saved = [...members.values()].filter(({ isSaved }) => isSaved).map(({ name }) => name);
  return {
    isListed: true,
    stored: new Map(
      saved.flatMap((name): [string, Tensor][] => (stored.has(name) ? [[name, stored.get(name) as Tensor]] : [])),
    ),
    aliases,
    missing: saved.filter((name) => !stored.has(name) && !aliases.has(name) && !name.endsWith('num_batches_tracked')),
  };
}

/** With `asStored` nothing is recovered or refused, and every tensor that came from a parameter trains. */
export function keepTrueParameters(unmarked: Graph, origins: Origins, asStored: boolean, notes: string[]): Graph {
  const file = { ...unmarked, nodes: unmarked.nodes.map((node, i) => withGradientMarks(node, origins.calls[i])) };
  const recovery = new Recovery(file, origins);
  const found = audit(file, origins, recovery);
  const loss = describeLoss(found);
  if (loss && !asStored) {
    throw new Error(
      `${loss}, so it would not train as the model does; ${remedyFor(found)}, or give --as-stored (asStored in a program) to train the file as it is`,
    );
  }
  if (loss) notes.push(`${loss}; the file trains as it is stored, and not as the model does`);
  if (found.unused.length > 0)
    notes.push(`the model does not use ${listed(found.unused)}, which the file therefore lacks`);

  const graph = asStored ? file : recovery.graph;
  const isParameter = (name: string): boolean => origins.members.get(name)?.isParameter === true;
  const cameFromOne = (name: string): boolean =>
    recovery.standIns.has(name) || !!origins.foldedFrom.get(name)?.some(isParameter);
  const statistics = new Set(
    graph.nodes.flatMap(({ op, inputs }) => (op === 'BatchNormalization' ? inputs.slice(3) : [])),
  );
  const [weights, constants] = [new Map<string, Tensor>(), new Map(graph.constants)];
  for (const [name, tensor] of graph.weights) {
    const changes = isParameter(name) || statistics.has(name) || (asStored && cameFromOne(name));
    (changes ? weights : constants).set(name, tensor);
  }
  return { ...graph, weights, constants, stateDict: stateDictOf(graph, origins, found) };
}
