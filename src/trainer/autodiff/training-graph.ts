/** Forward pass, loss, backward pass and gates as one graph, for one input shape. */
import type { Loss } from '../models/api.js';
import { GraphBuilder } from '../onnx/builder.js';
import { DataType, type Dims, type Graph, prune, weightsAsInputs } from '../onnx/graph.js';
import { probe, shapeOf } from '../onnx/probe.js';
import { emitBackward } from './backward.js';
import { emitForward } from './forward.js';
import { fuse } from './fusion.js';
import { LOSSES } from './loss.js';
import { lower, type Mask, type Statistics, withPlaces } from './lowering.js';
import { heldBack, tokenAfter } from './order.js';
import { activeValues, settingInputs } from './trainable.js';

export interface Objective {
  loss: Loss;
  parameters: readonly string[];
  /** Parameters that share a gate. */
  groups: readonly (readonly string[])[];
  /** Whether batch normalisation takes its statistics over all ranks. */
  synchronised: boolean;
  /** The axis of the classes in an output of this shape. */
  classAxis(output: Dims): number;
}

export interface Port {
  name: string;
  dims: Dims;
}

export interface TrainingGraph {
  /** Its inputs are the data, the weights, `labels`, `masks`, `weight` and `gateValue`. */
  graph: Graph;
  /** The shape of the model's own output. */
  outputDims: Dims;
  classAxis: number;
  labels: Port;
  /** Multiplies the gradients. */
  weight: string;
  masks: Mask[];
  gateValue: string;
  loss: string;
  /** The loss and the statistics. */
  results: Port[];
  /** By parameter. The shape may differ from the parameter's; the order of elements does not. */
  gradients: Map<string, Port>;
  statistics: Statistics[];
  /** For each group, an output that takes `gateValue` once the group's gradients are written. */
  flags: string[];
}

/**
 * An output for a gradient that no node reads, since an allreduce may overwrite it while the graph still runs.
 * Where it can be, that is the last node that computed something, which saves a copy.
 */
function gradientPort(g: GraphBuilder, gradient: string, dims: Dims): Port {
  const last = g.nodes.findLast((node) => node.outputs[0] === gradient);
  const source = last?.op === 'Reshape' ? last.inputs[0] : gradient;
  const maker = g.nodes.findLast((node) => node.outputs[0] === source);
  const sourceDims = g.shapes.get(source);
  if (maker && sourceDims && ['Gemm', 'FusedMatMul', 'Transpose'].includes(maker.op)) {
    // A twin, so that other readers of the original, if there are any, keep their own copy.
    return { name: g.add(maker.op, maker.inputs, maker.attributes, maker.domain), dims: sourceDims };
  }
  return { name: g.add('Identity', [gradient]), dims };
}

export async function trainingGraph(
  forward: Graph,
  inputDims: readonly Dims[],
  objective: Objective,
): Promise<TrainingGraph> {
  const probed = await probe(forward, inputDims, settingInputs(forward));
  const facts = { ...probed, shapes: new Map(probed.shapes) };
  const g = new GraphBuilder('sealring');
  const output = forward.outputs[0].name;
  const outputDims = shapeOf(facts, output);
  const classAxis = objective.classAxis(outputDims);
  const { statistics, masks, ...lowered } = lower(g, forward.nodes, facts, objective.synchronised);
  const fused = fuse(lowered.nodes, output, facts.shapes);
  const active = activeValues({ ...forward, nodes: fused }, objective.parameters);
  const nodes = fused.map((node) =>
    node.op === 'MaxPool' && active.has(node.outputs[0]) ? withPlaces(g, node) : node,
  );
  for (const node of nodes) emitForward(g, node, (value) => shapeOf(facts, value));
  g.scope = '/loss';
  const weight = g.name('weight');
  const loss = LOSSES[objective.loss]({ g, output, dims: outputDims, axis: classAxis, weight });
  const gateValue = g.name('gate');

  const gradients = new Map<string, Port>();
  const flags: string[] = [];
  const groupOf = new Map(objective.groups.flatMap((group, index) => group.map((name) => [name, index])));
  const written = objective.groups.map((): string[] => []);
  const finish = (parameter: string, gradient: string): string[] => {
    const port = gradientPort(g, gradient, shapeOf(facts, parameter));
    gradients.set(parameter, port);
    const index = groupOf.get(parameter);
    if (index === undefined || written[index].push(port.name) < objective.groups[index].length) return [port.name];
    flags[index] = g.add('Identity', [heldBack(g, gateValue, [1], tokenAfter(g, written[index]))]);
    return [flags[index]];
  };
  emitBackward({ g, nodes, facts, active, parameters: new Set(objective.parameters), finish }, output, loss.gradient);

  const float = (port: Port) => ({ name: port.name, type: DataType.float, dims: port.dims });
  const measured = statistics.flatMap(({ mean, variance, count }) => [mean, variance, count]);
  const results = [
    { name: loss.value, dims: [] },
    ...measured.map((name) => ({ name, dims: g.shapes.get(name) as Dims })),
  ];
  const graph = prune({
    nodes: g.nodes,
    inputs: [
      ...forward.inputs.map((input, i) => ({ ...input, dims: inputDims[i] })),
      float({ name: weight, dims: [] }),
      loss.labels,
      ...masks.map(float),
      float({ name: gateValue, dims: [1] }),
    ],
    // Flags come last, in case a runtime copies its outputs one by one at the end.
    outputs: [...[...results, ...gradients.values()].map(float), ...flags.map((name) => ({ name }))],
    weights: new Map(),
    constants: new Map([...forward.constants, ...g.constants]),
    hints: g.hints,
  });
  return {
    graph: weightsAsInputs({ ...graph, weights: forward.weights }),
    outputDims,
    classAxis,
    labels: loss.labels,
    weight,
    masks,
    gateValue,
    loss: loss.value,
    results,
    gradients,
    statistics,
    flags,
  };
}
