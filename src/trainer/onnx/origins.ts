/** Reads what the default exporter of PyTorch 2 records about the model that a file was made from. */
import type { WireEntry, WireGraph, WireNode } from './schema.js';

/** One of the model's own tensors. */
export interface Member {
  /** As in the model's `state_dict`. */
  name: string;
  isParameter: boolean;
  /** Whether the `state_dict` has it. */
  isSaved: boolean;
}

/** The PyTorch call that a node was made from. One call may have made several nodes. */
export interface Call {
  /** The name of its result, by which later calls refer to it. */
  result: string;
  /** Such as `linear`. */
  function: string;
  /** The positional ones: a tensor of the model, `%result` for that of an earlier call, or a literal. */
  args: (Member | string)[];
  hasKeywords: boolean;
  /** The model's tensors, and the results of earlier calls, anywhere among its arguments. */
  members: Member[];
  results: string[];
  /** The path of the module that made the call. */
  module: string;
  /** Whether its stack trace starts in code that PyTorch generated, and not in the model's own. */
  isGenerated: boolean;
}

export interface Origins {
  members: ReadonlyMap<string, Member>;
  /** In the order of the file's nodes. A node that the exporter's optimizer has rewritten has none. */
  calls: readonly (Call | undefined)[];
  /** The results that the model returns. */
  outputs: readonly string[];
  /** For each tensor that the optimizer worked out ahead, the values that it came from. */
  foldedFrom: ReadonlyMap<string, readonly string[]>;
}

const SIGNATURE = 'pkg.torch.export.ExportedProgram.graph_signature';
const MEMBER = /^(\w+): (PARAMETER|BUFFER|CONSTANT_TENSOR) target='(.*)'(?: persistent=(\w+))?$/gm;
/** How PyTorch 2.5 to 2.7 print the same. */
const OLDER_MEMBER =
  /InputKind\.(PARAMETER|BUFFER|CONSTANT_TENSOR): \d+>, arg=\w+\(name='(\w+)'\), target='(.*?)', persistent=(\w+)/g;
const CALL = /^%(\w+) : .*?\[target=(?:torch\.ops\.\w+\.)?(\w+).*?\]\(args = \((.*)\), kwargs = \{(.*)\}\)$/s;
/** An argument ends at a comma outside brackets. */
const ARGUMENT = /\[.*?\]|\(.*?\)|[^,\s][^,]*/g;

const entry = (entries: readonly WireEntry[], key: string): string =>
  entries.find((each) => each.key === key)?.value ?? '';
const captures = (text: string, pattern: RegExp): string[] => [...text.matchAll(pattern)].map(([, first]) => first);
/** The strings of a list that Python printed. */
const strings = (list: string): string[] => captures(list, /'([^']*)'/g);

/** By the names that calls know them by, such as `p_fc_weight`. */
function readMembers(signature: string): Map<string, Member> {
  const rows = [
    ...[...signature.matchAll(MEMBER)].map((match) => match.slice(1)),
    ...[...signature.matchAll(OLDER_MEMBER)].map(([, kind, key, ...rest]) => [key, kind, ...rest]),
  ];
  return new Map(
    rows.map(([key, kind, name, persistent]) => {
      const isParameter = kind === 'PARAMETER';
      return [key, { name, isParameter, isSaved: isParameter || persistent === 'True' }];
    }),
  );
}

function readCall({ metadata }: WireNode, members: ReadonlyMap<string, Member>): Call | undefined {
  const match = CALL.exec(entry(metadata, 'pkg.torch.onnx.fx_node'));
  if (!match) return undefined;
  const [, result, name, args, keywords] = match;
  const used = captures(`${args} ${keywords}`, /%(\w+)/g);
  return {
    result,
    function: name,
    args: (args.match(ARGUMENT) ?? []).map((text) => members.get(text.slice(1)) ?? text),
    hasKeywords: keywords !== '',
    members: used.flatMap((key) => members.get(key) ?? []),
    results: used.filter((key) => !members.has(key)),
    module: strings(entry(metadata, 'pkg.torch.onnx.name_scopes')).at(-2) ?? '',
    isGenerated: entry(metadata, 'pkg.torch.onnx.stack_trace').startsWith('File "<eval_with_key>'),
  };
}

/** Undefined for a file that does not list its model's parameters. */
export function readOrigins(graph: WireGraph): Origins | undefined {
  const signature = entry(graph.metadata, SIGNATURE);
  const members = readMembers(signature);
  if (members.size === 0) return undefined;
  const folded = graph.hints.map(({ name, metadata }) => {
    return [name, strings(entry(metadata, 'pkg.onnxscript.optimizer.folded_from'))] as const;
  });
  return {
    members: new Map([...members.values()].map((member) => [member.name, member])),
    calls: graph.nodes.map((node) => readCall(node, members)),
    outputs: captures(signature, /^(\w+): USER_OUTPUT/gm),
    foldedFrom: new Map(folded.filter(([, sources]) => sources.length > 0)),
  };
}
