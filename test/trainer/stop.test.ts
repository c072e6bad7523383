import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { loadCheckpoint, type RunState } from '../../src/trainer/index.js';
import { runCli, SEALRING, startCommand } from '../support/command.js';
import { scratchFolders } from './files.js';
import { readLog } from './noisy-table.js';
import { stoppableRun } from './stopping.js';

const folderWith = scratchFolders();

test('SIGTERM to a job saves at the end of the step and says so, and the run then ends as if left alone', async () => {
  const { file, flags, slowly } = await stoppableRun(folderWith);
  const train = (name: string): string[] => ['train', '-np', '2', '--batch-size', '4', ...flags(name)];
  const running = startCommand([...SEALRING, ...train('run')], { env: slowly });
  await running.waitFor(/epoch 2\/20 {2}test/);
  // The log is written as the run goes, and not at its end.
  expect(readLog(readFileSync(file('run.jsonl'), 'utf8'))[0].step).toBe(6);
  running.kill('SIGTERM');
  const { exitCode, stdout, stderr } = await running.result;
  const { step } = loadCheckpoint<RunState>(file('run')).state.position;
  expect([exitCode, stdout], stderr).toEqual([143, '']);
  expect(stderr.match(/told to stop.*/g)).toEqual([
    `told to stop: saved the checkpoint ${file('run')} after ${step} steps; --resume goes on from there`,
  ]);
  expect(readLog(readFileSync(file('run.jsonl'), 'utf8')).at(-1).step).toBe(step);

  const results = await Promise.all([runCli([...train('run'), '--resume']), runCli(train('alone'))]);
  const [resumed, alone] = results.map((each) => JSON.parse(each.stdout || each.stderr));
  expect(resumed).toMatchObject({ digest: alone.digest, bestStep: alone.bestStep, examples: 8 * (120 - step) });
  expect(loadCheckpoint(file('run')).tensors).toEqual(loadCheckpoint(file('alone')).tensors);
});
