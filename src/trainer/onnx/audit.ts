/** Finds what a recovered graph still lacks of its model. Whatever is in doubt counts as lost. */
import { floatsOf, type Graph, isUniform } from './graph.js';
import type { Call, Origins } from './origins.js';
import type { Recovery } from './recover.js';

export interface Audit {
  /** Parameters and running statistics that would not train as they do in PyTorch. */
  lost: string[];
  /** Whether the optimizer has removed a `detach()`, so that gradients would flow where they must not. */
  lostDetach: boolean;
  /** Parameters that the model uses inside a `torch.no_grad()` block, or another that the file does not keep. */
  inLostBlock: string[];
  /** Parameters that the model's forward pass does not use. */
  unused: string[];
  /** The further names of tied parameters, each with the name that the file has. */
  aliases: Map<string, string>;
}

const callsOf = ({ calls }: Origins): Call[] => calls.filter((call) => call !== undefined);

/** A module that calls for another module's `weight`, and whose own is not in the file, is tied to that one. */
function findAliases(origins: Origins, { tensors }: Recovery): Map<string, string> {
  const aliases = new Map<string, string>();
  const used = new Set(callsOf(origins).flatMap((call) => call.members.map(({ name }) => name)));
  for (const { module, members, function: name } of callsOf(origins)) {
    if (!/^(embedding|linear|conv\w+|layer_norm)$/.test(name)) continue;
    for (const member of members) {
      const own = `${module}.${member.name.split('.').at(-1)}`;
      if (origins.members.has(own) && !tensors.has(own) && !used.has(own)) aliases.set(own, member.name);
    }
  }
  return aliases;
}

/** The results that calls take, but that no node makes any more. */
function vanishedResults(origins: Origins): (results: readonly string[]) => string[] {
  const made = new Set(callsOf(origins).map(({ result }) => result));
  return (results) => results.filter((result) => !made.has(result));
}

/** In a file that the optimizer has not touched, a missing parameter is one that the model never used. */
function isUntouched(file: Graph, origins: Origins): boolean {
  const taken = [...callsOf(origins).flatMap(({ results }) => results), ...origins.outputs];
  return (
    origins.foldedFrom.size === 0 &&
    [...file.weights.keys()].every((name) => origins.members.has(name)) &&
    file.nodes.every(({ op }, index) => op === 'Constant' || origins.calls[index]) &&
    // The optimizer drops a product with 1 and a sum with 0, even where that number is a parameter.
    !vanishedResults(origins)(taken).some((result) => /^(add|sub|mul|div)(_\d+)?$/.test(result))
  );
}

/** Parameters that some call took, although none of its nodes reads them. */
function unreadByTheirCalls(file: Graph, origins: Origins, recovery: Recovery): string[] {
  const sourceOf = new Map(recovery.graph.nodes.map((node) => [node.outputs[0], node]));
  const original = new Set(file.nodes.map(({ outputs }) => outputs[0]));
  const reads = new Map<string | undefined, Set<string>>();
  recovery.rewritten.forEach(({ inputs }, index) => {
    const key = origins.calls[index]?.result;
    const read = reads.get(key) ?? new Set();
    for (const input of inputs) read.add(original.has(input) ? input : (sourceOf.get(input)?.inputs[0] ?? input));
    reads.set(key, read);
  });
  return callsOf(origins).flatMap(({ result, members }) =>
    members
      .filter(
        ({ name, isParameter }) => isParameter && !reads.get(result)?.has(name) && !reads.get(undefined)?.has(name),
      )
      .map(({ name }) => name),
  );
}

/** Parameters that are folded into another tensor, or that some node may read in place of an equal tensor. */
function foldedOrMerged({ members, foldedFrom }: Origins, { openReads, shared, tensors }: Recovery): string[] {
  const isParameter = (name: string): boolean => members.get(name)?.isParameter === true;
  return openReads.flatMap(({ tensor, call }) => {
    if (!isParameter(tensor)) return foldedFrom.get(tensor)?.filter(isParameter) ?? [];
    if (call?.members.some(({ name }) => name === tensor)) return [];
    const stored = tensors.get(tensor);
    const mayBeAnother =
      call && ((stored && isUniform(floatsOf(stored))) || call.members.some(({ name }) => !tensors.has(name)));
    return shared.has(tensor) || mayBeAnother ? [tensor] : [];
  });
}

function hasLostDetach(file: Graph, origins: Origins): boolean {
  const vanished = vanishedResults(origins);
  // PyTorch also detaches every tensor that is written out in the model's code, and those need no gradient anyway.
  const isLiteral = (name: string): boolean =>
    (file.weights.has(name) || file.constants.has(name)) &&
    (/^detach/.test(name) || origins.members.get(name)?.isSaved === false);
  const detached = (call: Call | undefined): boolean =>
    vanished(call?.results ?? []).some((result) => /^detach/.test(result));
  const explained = new Set(
    file.nodes.flatMap(({ inputs }, index) => (inputs.some(isLiteral) ? [origins.calls[index]?.result] : [])),
  );
  return origins.calls.some((call) => detached(call) && !explained.has(call?.result));
}

/**
 * The exporter moves the body of a `no_grad` or `autocast` block into generated code, and then drops the block. Only the
 * stack traces show it. In a model that `torch.fx` has traced, all code is generated, and they show nothing.
 */
function usedInLostBlock(origins: Origins): string[] {
  const calls = callsOf(origins);
  if (calls.every(({ isGenerated }) => isGenerated)) return [];
  const members = calls.flatMap((call) => (call.isGenerated ? call.members : []));
  return [...new Set(members.filter(({ isParameter }) => isParameter).map(({ name }) => name))];
}

export function audit(file: Graph, origins: Origins, recovery: Recovery): Audit {
  const aliases = findAliases(origins, recovery);
  const missing = [...origins.members.values()]
    .filter(({ name, isParameter }) => isParameter || /(^|\.)running_(mean|var)$/.test(name))
    .map(({ name }) => name)
    .filter((name) => !recovery.tensors.has(name) && !file.constants.has(name) && !aliases.has(name));
  const unused = isUntouched(file, origins) ? missing : [];
  const lost = new Set([
    ...(unused.length > 0 ? [] : missing),
    ...recovery.doubts,
    ...unreadByTheirCalls(file, origins, recovery),
    ...foldedOrMerged(origins, recovery),
  ]);
  return {
    lost: [...lost],
    lostDetach: hasLostDetach(file, origins),
    inLostBlock: usedInLostBlock(origins),
    unused,
    aliases,
  };
}
