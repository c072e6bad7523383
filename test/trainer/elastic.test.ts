import { join } from 'node:path';
import { expect, test } from 'vitest';
import { planElasticEpoch } from '../../src/trainer/run/epoch-plan.js';
import { completeHyperparameters } from '../../src/trainer/run/hyperparameters.js';
import { checkCanBeFirst, outputsOf } from '../../src/trainer/run/options.js';
import { canEmulate } from '../support/cluster.js';
import { runCli } from '../support/command.js';
import { trainThroughFaults } from './elastic-scenario.js';
import { patternFiles, scratchFolders } from './files.js';
import { writeMlp } from './mlp.js';

const folderWith = scratchFolders();

test.each([96, 97, 104, 5])('an elastic epoch uses each of %i examples once, however the size changes', (examples) => {
  const position = { epoch: 3, offset: 0, step: 0 };
  const state = { recipe: completeHyperparameters({ batchSize: 3 }, 4), size: 4, examples, position };
  const used: number[] = [];
  for (let step = 0; position.offset < examples; step++) {
    const size = [7, 3, 13, 1, 4][step % 5];
    const shares = Array.from({ length: size }, (_, rank) => planElasticEpoch({ rank, size }, state)[0]);
    const { total } = shares[0];
    for (const { indices, weight } of shares.filter(({ weight }) => weight > 0)) {
      expect(weight / indices.length).toBeCloseTo(size / total);
      used.push(...indices);
    }
    position.offset += total;
    if (position.offset < examples) expect(total).toBe(12);
  }
  expect(used.sort((a, b) => a - b)).toEqual([...Array(examples).keys()]);
});

test('a rank that could become the first, but has no key, is refused', () => {
  const outputs = outputsOf({ checkpoint: 'run', checkpointKey: 'key' });
  expect(() => checkCanBeFirst({ checkpoint: 'other' }, outputs)).toThrow(/every rank needs --checkpoint-key/);
  expect(() => checkCanBeFirst({ checkpoint: 'other', checkpointKey: 'copy' }, outputs)).not.toThrow();
});

test.skipIf(!canEmulate)(
  'through a killed rank 0, latecomers, a frozen rank and a cut link, a run learns what an undisturbed one does',
  async () => {
    const model = join(folderWith(), 'mlp.onnx');
    await writeMlp(model, 64, 3);
    const flags = (examples: number, batchSize: number): string[] => [
      ...['--model', model, '--data', folderWith(patternFiles(examples, 30)), '--batch-size', String(batchSize)],
      ...['--epochs', '30', '--lr', '0.01', '--checkpoint-every', '3'],
    ];
    const env = {
      SEALRING_HEARTBEAT_TIMEOUT: 2,
      NODE_OPTIONS: `--import=${new URL('slow-steps.js', import.meta.url)}`,
    };
    const [outcome, alone] = await Promise.all([
      trainThroughFaults(flags(160, 4), { env, strangerFlags: flags(161, 4) }),
      runCli(['train', '--json', '--threads', '1', ...flags(160, 16)], { timeout: 200_000 }),
    ]);
    const { result, finished, stranger, lastCheckpoint, printed, exported } = outcome;
    expect(finished).toMatchObject([{ status: 0 }, { status: 0 }]);
    expect(stranger).toMatchObject({ status: 1, stderr: expect.stringMatching(/cannot join.*161 examples/) });
    expect(result).toMatchObject({ replicasIdentical: true, ranks: 2, steps: 300, examples: 30 * 160 });
    expect(result.membershipChanges).toBeGreaterThanOrEqual(4);
    expect([printed, exported, lastCheckpoint.position.step]).toEqual([['n2'], ['n2'], 300]);
    // One lost, repeated or wrongly weighted example would show in these.
    const lossesOf = ({ curve }: typeof result): number[] => curve.map(({ testLoss }) => testLoss);
    expect(lossesOf(result)).toEqual(lossesOf(JSON.parse(alone.stdout)).map((loss) => expect.closeTo(loss, 4)));
  },
  300_000,
);
