import { linkSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { loadCheckpoint } from '../../src/trainer/checkpoint/checkpoint.js';
import { RunFiles } from '../../src/trainer/checkpoint/run-files.js';
import type { RunState } from '../../src/trainer/checkpoint/run-state.js';
import { completeHyperparameters } from '../../src/trainer/run/hyperparameters.js';
import { npyOf, scratchFolders } from './files.js';
import { writeMlp } from './mlp.js';

const folderWith = scratchFolders();
const tensors = new Map([['w', { data: Float32Array.of(1), shape: [1] }]]);
const stateAt = (step: number, more: Partial<RunState> = {}): RunState => ({
  ...{
    version: 2,
    recipe: completeHyperparameters({}, 1),
    size: 1,
    examples: 1,
    position: { epoch: 0, offset: 0, step },
  },
  ...more,
});

test('no output replaces an input, however it is named, or a file of another kind', async () => {
  const folder = folderWith({
    'x_train.npy': npyOf('u1', [1], () => 1),
    'table.csv': 'a,label',
    'n.onnx.data': '\x08\0\0\0',
  });
  const at = (name: string): string => join(folder, name);
  await Promise.all([writeMlp(at('n.onnx'), 2, 2), writeMlp(at('old.onnx'), 2, 2)]);
  new RunFiles({ checkpoint: at('run') }).save(
    tensors,
    stateAt(1, { recipe: completeHyperparameters({ model: at('n.onnx') }, 1) }),
  );
  symlinkSync(folder, at('link'));
  linkSync(at('n.onnx'), at('hard.onnx'));
  const contents = () => readdirSync(folder).map((name) => [name, name === 'link' || readFileSync(at(name))]);
  const before = contents();
  const refused: [Record<string, string>, RegExp][] = [
    [{ model: 'n.onnx', export: 'n.onnx' }, /would overwrite the model/],
    [{ model: 'n.onnx', export: 'link/n.onnx' }, /would overwrite the model/],
    [{ model: 'n.onnx', export: 'hard.onnx' }, /would overwrite the model/],
    [{ resume: 'run', export: 'n.onnx' }, /would overwrite the model/],
    [{ resume: 'run', export: 'link/run' }, /would overwrite the checkpoint to resume/],
    [{ checkpoint: 'new', export: 'link/new' }, /would overwrite the checkpoint/],
    [{ export: 'run' }, /is not an ONNX model/],
    [{ export: 'x_train.npy' }, /is not an ONNX model/],
    [{ export: 'n.onnx.data' }, /is not an ONNX model/],
    [{ data: 'table.csv', export: 'table.csv' }, /would overwrite the data/],
    [{ weights: 'run', checkpoint: 'link/run' }, /would overwrite the weights/],
    [{ checkpoint: 'old.onnx' }, /is not a Sealring checkpoint/],
  ];
  for (const [names, cause] of refused) {
    const options = Object.fromEntries(Object.entries(names).map(([option, name]) => [option, at(name)]));
    expect(() => new RunFiles(options), JSON.stringify(names)).toThrow(cause);
  }
  expect(() => new RunFiles({ export: '/proc/x/y/n.onnx' })).toThrow(/cannot be written/);
  expect(() => new RunFiles({ model: at('n.onnx'), export: at('old.onnx') })).not.toThrow();
  expect(contents()).toEqual(before);
});

test("a checkpoint replaces only the one that its run came from, and another run's is kept", () => {
  const folder = folderWith();
  const checkpoint = join(folder, 'run.safetensors');
  const steps = (): string[] =>
    readdirSync(folder).map((name) => `${name} ${loadCheckpoint<RunState>(join(folder, name)).state.position.step}`);
  const run = (options: object, ...states: RunState[]): void => {
    const files = new RunFiles({ checkpoint, ...options });
    for (const state of states) files.save(tensors, state);
  };
  run({}, stateAt(1), stateAt(2));
  run({ resume: true }, stateAt(3));
  expect(steps()).toEqual(['run.safetensors 3']);
  run({}, stateAt(1), stateAt(4));
  run({ resume: join(folder, 'run.previous-1.safetensors') }, stateAt(5, { elasticId: 'a' }));
  // A rank that has become the first finds its own job's checkpoint, and then another job does.
  run({}, stateAt(6, { elasticId: 'a' }));
  run({}, stateAt(7, { elasticId: 'b' }));
  const kept = [3, 4, 6].map((step, i) => `run.previous-${i + 1}.safetensors ${step}`);
  expect(steps()).toEqual([...kept, 'run.safetensors 7']);
});
