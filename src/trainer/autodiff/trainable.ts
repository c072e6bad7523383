/** Which weights the output depends on smoothly, and whether every operator on the way has a rule. Needs no shapes. */
import { SealringError } from '../../backend/index.js';
import { describeNode, type Graph, type Node } from '../onnx/graph.js';
import { gradientOf, ruleFor } from './rules/index.js';

/** Their rules take bounds, fill values and statistics as given, so those must not follow from parameters. */
const WITH_FLOAT_SETTINGS = ['Clip', 'Pad', 'BatchNormalization'];

/** An operator without a rule is assumed to pass a gradient to all its inputs, so that its missing rule is reported. */
function passesGradient(node: Node, index: number): boolean {
  const rule = ruleFor(node);
  return rule === undefined || gradientOf(rule, index) !== undefined;
}

/** The other outputs are places, masks and statistics. */
const smoothOutputs = (node: Node): readonly string[] =>
  ['MaxPool', 'Dropout'].includes(node.op) ? [node.outputs[0]] : node.outputs.filter(Boolean);

const movers = (node: Node, moved: ReadonlySet<string>): string[] =>
  node.inputs.filter((input, index) => moved.has(input) && passesGradient(node, index));

/** The values that change smoothly with `sources`. */
function movedValues(graph: Graph, sources: Iterable<string>): Set<string> {
  const moved = new Set(sources);
  for (const node of graph.nodes) {
    if (movers(node, moved).length > 0) for (const output of smoothOutputs(node)) moved.add(output);
  }
  return moved;
}

/** The values through which a gradient flows from the graph's first output to any of `sources`. */
export function activeValues(graph: Graph, sources: Iterable<string>): Set<string> {
  const moved = movedValues(graph, sources);
  const active = new Set([graph.outputs[0].name].filter((name) => moved.has(name)));
  for (const node of graph.nodes.toReversed()) {
    if (node.outputs.some((output) => active.has(output))) for (const input of movers(node, moved)) active.add(input);
  }
  return active;
}

/** Names every operator between `parameters` and the output that cannot be differentiated. */
export function checkRules(graph: Graph, parameters: readonly string[]): void {
  const moved = movedValues(graph, parameters);
  const active = activeValues(graph, parameters);
  const missing = new Map<string, string>();
  for (const node of graph.nodes) {
    const last = node.outputs.findLastIndex((output) => active.has(output));
    if (last < 0 || missing.has(node.op)) continue;
    const label = `${node.domain ? `${node.domain}.` : ''}${describeNode(node)}`;
    const ignored = node.inputs.findIndex((input, index) => moved.has(input) && !passesGradient(node, index));
    if (ruleFor(node) === undefined) missing.set(node.op, label);
    else if (ignored >= 0 && WITH_FLOAT_SETTINGS.includes(node.op))
      missing.set(node.op, `input ${ignored} of ${label}`);
    else if (last > 0 && node.op !== 'Split') missing.set(node.op, `output ${last} of ${label}`);
  }
  if (missing.size === 0) return;
  throw new SealringError(
    'ERR_INPUT',
    `no gradient rule for ${[...missing.values()].join(', ')}; replace it, or freeze the parameters before it`,
  );
}

/** The inputs whose numbers the rules may ask for. */
export function settingInputs(graph: Graph): Set<string> {
  const withSettings = graph.nodes.filter((node) => /^(Slice|Pad|Dropout|Reduce.*)$/.test(node.op));
  const scales = graph.nodes.flatMap((node) => (node.op === 'Resize' ? node.inputs.slice(2, 3) : []));
  return new Set([...withSettings.flatMap((node) => node.inputs.slice(1)), ...scales]);
}
