import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { trainingGraph } from '../../src/trainer/autodiff/training-graph.js';
import { buildModel } from '../../src/trainer/models/index.js';
import { type Design, RESNETS, resnetGraph } from '../../src/trainer/models/resnet.js';
import { assignRoles } from '../../src/trainer/models/roles.js';
import type { Node } from '../../src/trainer/onnx/graph.js';
import { runRanks } from '../support/ranks.js';
import { randomBatch } from './graphs.js';

const DIMS = [8, 3, 32, 32];
const byModule = (names: string[]): string[][] =>
  [/^(fc|layer3)/, /^layer2/, /^(layer1|bn1|conv1)/].map((module) => names.filter((name) => module.test(name)));

async function boundModel(profile?: string) {
  const model = await buildModel('resnet8', { profile });
  const views = new Map(
    [...model.parameters].map(([name, { length }]) => [name, new Float32Array(length + 1).subarray(1)]),
  );
  model.bindGradients(views, byModule([...views.keys()]));
  return { model, views };
}

test('in any order that the graph allows, a flag follows its gradients and comes before the next ones', async () => {
  const { graph, parameters } = assignRoles(resnetGraph(RESNETS.get('resnet8') as Design, 3, 10, 0), []);
  const groups = byModule(parameters);
  const built = await trainingGraph(graph, [DIMS], {
    loss: 'cross-entropy',
    parameters,
    groups,
    synchronised: false,
    classAxis: () => 1,
  });
  const makers = new Map(
    built.graph.nodes.flatMap((node) => node.outputs.map((output): [string, Node] => [output, node])),
  );
  const ancestors = (value: string): Set<string> => {
    const found = new Set([value]);
    for (const next of found) for (const input of makers.get(next)?.inputs ?? []) found.add(input);
    return found;
  };
  groups.forEach((group, i) => {
    for (const parameter of group) {
      const gradient = built.gradients.get(parameter)?.name as string;
      expect(ancestors(built.flags[i]).has(gradient)).toBe(true);
      if (i > 0) expect(ancestors(gradient).has(built.flags[i - 1])).toBe(true);
      const readers = built.graph.nodes.filter((node) => node.inputs.includes(gradient));
      expect(readers.map((node) => node.op)).toEqual(['Size']);
    }
  });
});

test('the runtime keeps that order, and finishes each layer before the next', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'sealring-gates-'));
  try {
    const { model } = await boundModel(join(folder, 'step'));
    await model.backward(randomBatch('images', DIMS), new Int32Array(8));
    await model.dispose();
    const events: { name: string }[] = JSON.parse(readFileSync(join(folder, readdirSync(folder)[0]), 'utf8'));
    const stages = events.flatMap(({ name }) => /^sealring\/layer(\d).*\/(FusedMatMul|Conv)/.exec(name)?.[1] ?? []);
    expect(stages.join('')).toMatch(/^3+2+1+$/);
  } finally {
    rmSync(folder, { recursive: true });
  }
});

test('bound gradients equal unbound ones, and gates open on every step, whatever happens', async () => {
  const { model, views } = await boundModel();
  const plain = await buildModel('resnet8');
  const [batch, labels] = [randomBatch('images', DIMS), new Int32Array(8)];
  const withGates = async (work: () => Promise<unknown>) => {
    const gates = model.nextGates();
    const open = () => gates.map(({ flag, value }) => flag[0] === value);
    expect(open()).toEqual([false, false, false]);
    await work();
    expect(open()).toEqual([true, true, true]);
  };
  await withGates(() => model.backward(batch, labels));
  expect(views).toEqual((await plain.backward(batch, labels)).gradients);
  await withGates(() => expect(model.backward(batch, new Int32Array(1))).rejects.toThrow(RangeError));
  batch.data[0] = Number.NaN;
  await withGates(async () => expect((await model.backward(batch, labels)).loss).toBeNaN());
  await Promise.all([model.dispose(), plain.dispose()]);
});

test('on real ranks, a gate opens in the middle of the pass, and its bucket is complete by then', async () => {
  type Step = { nan: boolean; early: boolean; exact: boolean };
  const { exitCode, stderr, reports } = await runRanks<Step[]>('model-gates.js', { layout: '2x1' });
  expect(exitCode, stderr).toBe(0);
  for (const steps of reports) {
    expect(steps.filter((step) => !step.exact)).toEqual([]);
    // A busy machine may starve the watching thread for a step, but not for all of them.
    expect(steps.some((step) => step.early && !step.nan)).toBe(true);
    expect(steps.some((step) => step.early && step.nan)).toBe(true);
  }
});
