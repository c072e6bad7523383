import { expect, test, vi } from 'vitest';
import { floatTensor } from '../../src/trainer/onnx/graph.js';
import { createInPlaceSession } from '../../src/trainer/onnx/in-place.js';
import type { Session } from '../../src/trainer/onnx/runtime.js';
import { graphOf, node } from './graphs.js';

const runtime = vi.hoisted(() => ({ writesAtEnd: false, runs: 0, copies: 0 }));

// The real runtime, which can also act as one that writes outputs only after a run that succeeds.
vi.mock('../../src/trainer/onnx/runtime.js', async (original) => {
  const real = await original<typeof import('../../src/trainer/onnx/runtime.js')>();
  const createSession: typeof real.createSession = async (graph, options) => {
    const session = await real.createSession(graph, options);
    const run: Session['run'] = async (inputs, outputs) => {
      runtime.runs++;
      const results = await session.run(
        inputs,
        runtime.writesAtEnd ? new Map([...outputs.keys()].map((name) => [name, null])) : outputs,
      );
      runtime.copies++;
      for (const [name, value] of outputs)
        (value?.data as Float32Array | undefined)?.set(results[name].data as Float32Array);
      return results;
    };
    return { ...session, run };
  };
  return { ...real, createSession };
});

test.each([
  { writesAtEnd: false, runs: 2, copies: 0 },
  { writesAtEnd: true, runs: 3, copies: 2 },
])('outputs arrive and real errors show, if the runtime writes at the end or not: $writesAtEnd', async (expected) => {
  Object.assign(runtime, { writesAtEnd: expected.writesAtEnd, runs: 0, copies: 0 });
  const nodes = [node('Cast', ['x'], 'places', { to: 7 }), node('Gather', ['table', 'places'], 'y')];
  const graph = graphOf([2], nodes, {}, { table: floatTensor([10, 20, 30]) });
  const session = await createInPlaceSession(graph, { threads: 1, optimize: 'disabled' });
  const pick = async (...places: number[]) => {
    const y = { data: new Float32Array(2), dims: [2] };
    await session.run(new Map([['x', { data: Float32Array.from(places), dims: [2] }]]), new Map([['y', y]]));
    return [...y.data];
  };
  expect([await pick(2, 0), await pick(1, 1)]).toEqual([
    [30, 10],
    [20, 20],
  ]);
  expect(runtime).toEqual(expected);
  await expect(pick(0, 3)).rejects.toThrow('make y');
  await session.release();
});
