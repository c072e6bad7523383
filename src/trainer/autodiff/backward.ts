/** Walks the forward nodes from last to first, and has each one's rule emit its gradients. */
import type { GraphBuilder } from '../onnx/builder.js';
import type { Dims, Node } from '../onnx/graph.js';
import type { Facts } from '../onnx/probe.js';
import { settingOf, shapeOf } from '../onnx/probe.js';
import { heldBack, tokenAfter } from './order.js';
import type { Site } from './rule.js';
import { gradientOf, ruleFor } from './rules/index.js';

export interface Pass {
  g: GraphBuilder;
  nodes: readonly Node[];
  facts: Facts;
  /** The values that need a gradient. */
  active: ReadonlySet<string>;
  parameters: ReadonlySet<string>;
  /** Takes a parameter's whole gradient. The pass goes on only after the values that it returns. */
  finish(parameter: string, gradient: string): readonly string[];
}

export function emitBackward(pass: Pass, output: string, seed: string): void {
  const { g, nodes, facts, active, parameters } = pass;
  const shape = (value: string): Dims => g.shapes.get(value) ?? shapeOf(facts, value);
  const gradients = new Map([[output, seed]]);
  const firstReader = new Map(nodes.toReversed().flatMap((node) => node.inputs.map((input) => [input, node])));
  let token = g.ints([1]);

  for (const node of nodes.toReversed()) {
    g.scope = `/${node.name}`;
    // Each node waits for the weight gradients of the one before. Otherwise the runtime would put those off to the end,
    // which would keep every activation alive and leave no computation for communication to overlap.
    const incoming = node.outputs.map((value) => {
      const gradient = gradients.get(value);
      return gradient && g.shaped(heldBack(g, gradient, shape(value), token), shape(value));
    });
    const arrived = incoming.filter((gradient) => gradient !== undefined);
    if (arrived.length === 0) continue;
    const ready = tokenAfter(g, arrived);
    const saved = (value: string, dims: Dims): string => {
      const held = heldBack(g, value, dims, ready);
      return active.has(value) ? g.shaped(held, dims) : held;
    };
    const outputShape = (index = 0): Dims => shape(node.outputs[node.op === 'MaxPool' ? 0 : index]);
    const site: Site = {
      g,
      node,
      dy: arrived[0],
      outputGradient: (index) => incoming[index],
      input: (index) => saved(node.inputs[index], shape(node.inputs[index])),
      output: (index = 0) => saved(node.outputs[index], outputShape(index)),
      inputShape: (index) => shape(node.inputs[index]),
      outputShape,
      setting: (index) => settingOf(facts, node, index),
    };

    node.inputs.forEach((input, index) => {
      const part = active.has(input) ? gradientOf(ruleFor(node) ?? [], index)?.(site, index) : undefined;
      if (part === undefined) return;
      const earlier = gradients.get(input);
      gradients.set(input, g.shaped(earlier === undefined ? part : g.accumulate(earlier, part), shape(input)));
    });
    const waits = [...new Set(node.inputs)].flatMap((input) => {
      const gradient = gradients.get(input);
      if (gradient === undefined || !parameters.has(input) || firstReader.get(input) !== node) return [];
      gradients.delete(input);
      return pass.finish(input, gradient);
    });
    token = tokenAfter(g, waits, ready);
  }
  // What is left is the output itself, or was first read by a node that passes no gradient.
  for (const [value, gradient] of gradients) if (parameters.has(value)) pass.finish(value, gradient);
}
