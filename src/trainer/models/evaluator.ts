/** A graph in evaluation mode, which is loaded into the runtime on first use. */
import { type Graph, weightsAsInputs } from '../onnx/graph.js';
import { inferenceGraph } from '../onnx/inference.js';
import { weightValues } from '../onnx/probe.js';
import { createSession, type Session, type Value } from '../onnx/runtime.js';
import type { Batch, Inputs } from './api.js';
import { checkInputs, standInForEmpty } from './inputs.js';

export class Evaluator {
  private session: Session | undefined;

  constructor(
    private readonly graph: Graph,
    private readonly threads: number,
  ) {}

  /** `weights` take the place of the graph's own. */
  async run(inputs: Inputs, weights: Iterable<[string, Value]> = weightValues(this.graph)): Promise<Batch> {
    const { graph, threads } = this;
    const standIn = standInForEmpty(graph, inputs);
    const feeds = new Map([...checkInputs(graph, standIn ?? inputs), ...weights]);
    this.session ??= await createSession(weightsAsInputs({ ...inferenceGraph(graph), weights: graph.weights }), {
      threads,
      optimize: 'all',
    });
    const output = graph.outputs[0].name;
    const { data, dims } = (await this.session.run(feeds, new Map([[output, null]])))[output];
    return standIn ? { data: new Float32Array(), dims: dims.with(0, 0) } : { data: data as Float32Array, dims };
  }

  async release(): Promise<void> {
    await this.session?.release();
  }
}
