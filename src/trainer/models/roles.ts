/** Sorts a graph's stored tensors into parameters, buffers and constants. */
import { SealringError } from '../../backend/index.js';
import { activeValues, checkRules } from '../autodiff/trainable.js';
import { describeNode, type Graph, intAttribute } from '../onnx/graph.js';

export interface Roles {
  /** With only parameters and buffers left among its weights. */
  graph: Graph;
  /** In the order of the forward pass. */
  parameters: string[];
  buffers: string[];
}

/** A pattern matches a whole name, or the module that the name lies in. */
function matcher(pattern: string): RegExp {
  const literal = (text: string): string => text.replace(/[^\w]/g, '\\$&');
  return new RegExp(`^${pattern.split('*').map(literal).join('.*')}($|[./])`);
}

function frozenNames(names: readonly string[], patterns: readonly string[]): Set<string> {
  return new Set(
    patterns.flatMap((pattern) => {
      const expression = matcher(pattern);
      const matches = names.filter((name) => expression.test(name));
      if (matches.length > 0) return matches;
      throw new RangeError(
        `freeze: "${pattern}" matches no parameter; names look like ${names.slice(0, 3).join(', ')}`,
      );
    }),
  );
}

function runningStatistics(graph: Graph): Set<string> {
  const norms = graph.nodes.filter((node) => node.op === 'BatchNormalization');
  for (const node of norms) {
    if (intAttribute(node, 'training_mode', 0) && !node.inputs.slice(3).every((name) => graph.weights.has(name))) {
      throw new SealringError('ERR_INPUT', `the running statistics of ${describeNode(node)} must be initializers`);
    }
  }
  return new Set(norms.flatMap((node) => node.inputs.slice(3)));
}

export function assignRoles(graph: Graph, freeze: readonly string[]): Roles {
  const used = [...new Set(graph.nodes.flatMap((node) => node.inputs))].filter((name) => graph.weights.has(name));
  const statistics = runningStatistics(graph);
  const active = activeValues(graph, used);
  const trainable = used.filter((name) => active.has(name) && !statistics.has(name));
  if (trainable.length === 0) {
    throw new SealringError(
      'ERR_INPUT',
      'the model has nothing to train: its output depends on no float32 initializer',
    );
  }
  const frozen = frozenNames(trainable, freeze);
  const parameters = trainable.filter((name) => !frozen.has(name));
  if (parameters.length === 0) throw new RangeError('freeze leaves no parameter to train');
  checkRules(graph, parameters);

  const buffers = used.filter((name) => frozen.has(name) || statistics.has(name));
  const kept = new Set([...parameters, ...buffers]);
  const stored = [...graph.weights];
  const weights = new Map(stored.filter(([name]) => kept.has(name)));
  const constants = new Map([...graph.constants, ...stored.filter(([name]) => !kept.has(name))]);
  return { graph: { ...graph, weights, constants }, parameters, buffers };
}
