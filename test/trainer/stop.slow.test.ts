/** SIGTERM, the best test and the log, in a job without MPI and in elastic jobs. */
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { loadCheckpoint, type RunState } from '../../src/trainer/index.js';
import { withJob } from '../elastic/job.js';
import { canEmulate } from '../support/cluster.js';
import { runCli, SEALRING, startCommand } from '../support/command.js';
import { scratchFolders } from './files.js';
import { readLog } from './noisy-table.js';
import { stoppableRun } from './stopping.js';

const folderWith = scratchFolders();

test.each([
  ['alone', []],
  ['with local steps, and no MPI', ['-np', '2', '--launcher', 'direct', '--local-steps', '2']],
  ['in an elastic job', ['-np', '2', '--min-np', '1']],
])('SIGTERM saves %s', async (_, launch) => {
  const { file, flags, slowly } = await stoppableRun(folderWith);
  const running = startCommand([...SEALRING, 'train', ...launch, '--batch-size', '4', ...flags('run')], {
    env: slowly,
  });
  await running.waitFor(/epoch 1\/20 {2}test/);
  running.kill('SIGTERM');
  const { exitCode, stderr } = await running.result;
  const { step } = loadCheckpoint<RunState>(file('run')).state.position;
  expect([exitCode, stderr]).toEqual([143, expect.stringContaining(`${file('run')} after ${step} steps`)]);
});

test.skipIf(!canEmulate)('a latecomer that ends an elastic run alone has its best weights and its log', async () => {
  const { file, flags, slowly } = await stoppableRun(folderWith);
  const rest = (name: string): string[] => [...flags(name), '--patience', '12', '--export', file(`${name}.onnx`)];
  const alone = JSON.parse((await runCli(['train', '--batch-size', '8', ...rest('alone')])).stdout);
  const command = ['sh', '-c', 'echo "{\\"event\\":\\"started\\",\\"pid\\":$$}"; exec "$@" > "$0"', file('result')];
  command.push(...SEALRING, 'train', '--batch-size', '4', ...rest('run'));

  await withJob(3, { NODE_OPTIONS: slowly.NODE_OPTIONS }, async (job) => {
    const [first, second] = job.start([0, 1], {}, command);
    await job.logs(new RegExp(`epoch ${alone.bestStep / 6 + 1}/20 {2}test`));
    const latecomer = job.join(2, 1, {}, command);
    await job.logs(/joined; 3 ranks go on/);
    await job.signal(first, 'KILL');
    await job.logs(/2 ranks go on/);
    await job.signal(second, 'TERM');
    expect(await second.ended).toMatchObject({ status: 143, stderr: expect.stringContaining('told to stop: saved') });
    job.finish();
    expect(await latecomer.ended).toMatchObject({ status: 0 });
  });

  const result = JSON.parse(readFileSync(file('result'), 'utf8'));
  const { steps, bestStep, testAccuracy, testLoss } = alone;
  expect(result).toMatchObject({ ranks: 1, steps, bestStep, testAccuracy, testLoss: expect.closeTo(testLoss, 4) });
  const testsOf = (name: string) =>
    readLog(readFileSync(file(`${name}.jsonl`), 'utf8')).filter((line) => line.testLoss);
  expect(testsOf('run')).toMatchObject(
    testsOf('alone').map((line) => ({ step: line.step, testLoss: expect.closeTo(line.testLoss, 3) })),
  );
  const answers = async (name: string): Promise<string> =>
    (await runCli(['predict', '--model', file(`${name}.onnx`), '--data', flags(name)[3]])).stdout.replace(
      /,0\.\d+/g,
      '',
    );
  expect(await answers('run')).toMatch(/^example,class.*\n1,(yes|no)\n/);
  expect(await answers('run')).toBe(await answers('alone'));
});
