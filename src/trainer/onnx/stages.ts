/**
 * Runs a graph that sums values over ranks in its middle. ONNX Runtime cannot call out of a run, so the graph is cut at
 * each sum, and every stage is a session of its own. Values that pass a cut are copied out of the runtime.
 */
import { type Graph, type Node, OWN_DOMAIN } from './graph.js';
import { createInPlaceSession } from './in-place.js';
import { createSession, dataTypeOf, type Session, type SessionOptions, type Value } from './runtime.js';

/** The operator that adds up a float64 tensor over all ranks. */
export const SUM_OVER_RANKS = 'SumOverRanks';

interface Stage {
  nodes: Node[];
  /** The sum that follows it. */
  sum?: Node;
  reads: string[];
  /** The values that later stages or the caller need. */
  gives: string[];
  /** The values that no later stage reads. */
  drops: string[];
  session?: Session;
}

function cut(graph: Graph): Stage[] {
  const stages: Stage[] = [{ nodes: [], reads: [], gives: [], drops: [] }];
  for (const node of graph.nodes) {
    const stage = stages[stages.length - 1];
    if (node.domain === OWN_DOMAIN && node.op === SUM_OVER_RANKS) {
      stage.sum = node;
      stages.push({ nodes: [], reads: [], gives: [], drops: [] });
    } else stage.nodes.push(node);
  }
  const needed = new Set(graph.outputs.map(({ name }) => name));
  for (const stage of stages.toReversed()) {
    const made = new Set(stage.nodes.flatMap((node) => node.outputs));
    const read = new Set(stage.nodes.flatMap((node) => node.inputs));
    stage.reads = [...read].filter((name) => name !== '' && !made.has(name) && !graph.constants.has(name));
    stage.drops = stage.reads.filter((name) => !needed.has(name));
    if (stage.sum) needed.add(stage.sum.inputs[0]);
    stage.gives = [...needed].filter((name) => made.has(name));
    for (const name of stage.reads) needed.add(name);
  }
  return stages;
}

export class StagedSession {
  private readonly stages: Stage[];

  constructor(
    private readonly graph: Graph,
    private readonly options: SessionOptions,
  ) {
    this.stages = cut(graph);
  }

  /** Takes an array for every output of the graph. `sum` adds an array up over all ranks, in place. */
  async run(
    inputs: ReadonlyMap<string, Value>,
    outputs: ReadonlyMap<string, Value>,
    sum: (values: Float64Array) => Promise<unknown>,
  ): Promise<void> {
    const values = new Map(inputs);
    for (const stage of this.stages) {
      const feeds = new Map(stage.reads.map((name) => [name, values.get(name) as Value]));
      stage.session ??= await this.load(stage, feeds);
      const results = await stage.session.run(
        feeds,
        new Map(stage.gives.map((name) => [name, outputs.get(name) ?? null])),
      );
      for (const name of stage.drops) values.delete(name);
      for (const name of stage.gives) values.set(name, outputs.get(name) ?? results[name]);
      if (!stage.sum) continue;
      const part = values.get(stage.sum.inputs[0]) as Value;
      await sum(part.data as Float64Array);
      values.set(stage.sum.outputs[0], part);
    }
  }

  async release(): Promise<void> {
    for (const { session } of this.stages) await session?.release();
  }

  /** The types and shapes of a stage's inputs are known once the stages before it have run. */
  private load({ nodes, gives }: Stage, feeds: ReadonlyMap<string, Value>): Promise<Session> {
    const read = new Set(nodes.flatMap((node) => node.inputs));
    const made = new Set(nodes.flatMap((node) => node.outputs));
    const declared = new Map(this.graph.outputs.map((output) => [output.name, output]));
    const graph: Graph = {
      nodes,
      inputs: [...feeds].map(([name, value]) => ({ name, type: dataTypeOf(value), dims: value.dims })),
      outputs: gives.map((name) => declared.get(name) ?? { name }),
      weights: new Map(),
      constants: new Map([...this.graph.constants].filter(([name]) => read.has(name))),
      hints: this.graph.hints?.filter(({ name }) => made.has(name)),
    };
    if (this.stages.length === 1) return createInPlaceSession(graph, this.options);
    // If each stage had the runtime's memory arena, they would all keep their working memory.
    return createSession(graph, { ...this.options, arena: false });
  }
}
