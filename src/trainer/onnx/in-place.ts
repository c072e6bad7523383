/**
 * A session whose outputs all go to the caller's arrays, without the copy that onnxruntime-node returns of each.
 *
 * For gradients that copy is as large as the model, in fresh memory on every step. The binding makes it only after a
 * run that succeeds. So a last node, which waits for all outputs, ends the run with an error that is expected here.
 */
import { GraphBuilder } from './builder.js';
import { DataType, type Graph } from './graph.js';
import { createSession, type Session, type SessionOptions, type Value } from './runtime.js';

const PREFIX = 'sealring.finish';

/** `run` must be given an array for every output of the graph. */
export async function createInPlaceSession(graph: Graph, options: SessionOptions): Promise<Session> {
  const g = new GraphBuilder(PREFIX);
  const place = g.name('place');
  const sizes = graph.outputs.map(({ name }) => g.op('Size', [name]));
  const one = g.op('Min', [g.op('Max', [g.ints([1]), ...sizes]), g.ints([1])]);
  const finished = g.op('Cast', [one], { to: DataType.int32 });
  // Place 0 of this list exists, and place 1 is the error.
  const last = g.op('Gather', [g.floats([0]), g.times(finished, place)]);
  const session = await createSession(
    {
      ...graph,
      nodes: [...graph.nodes, ...g.nodes],
      inputs: [...graph.inputs, { name: place, type: DataType.int32, dims: [1] }],
      outputs: [...graph.outputs, { name: finished }, { name: last }],
      constants: new Map([...graph.constants, ...g.constants]),
    },
    options,
  );

  let stopsEarly = true;
  const run: Session['run'] = async (inputs, outputs) => {
    const sign = new Int32Array(new ArrayBuffer(4));
    try {
      return await session.run(
        new Map(inputs).set(place, { data: Int32Array.of(Number(stopsEarly)), dims: [1] }),
        new Map(outputs).set(finished, { data: sign, dims: [1] }).set(last, null),
      );
    } catch (error) {
      if (!stopsEarly || !(error as Error).message.includes(last)) throw error;
      if (sign[0] === 1) return Object.fromEntries(outputs) as Record<string, Value>;
      // This runtime writes outputs only at the end of a run, so its runs must reach their end.
      stopsEarly = false;
      return run(inputs, outputs);
    }
  };
  return { run, release: () => session.release() };
}
