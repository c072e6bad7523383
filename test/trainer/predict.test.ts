/** From `train --export` to `predict`, on the raw files that a user would have. */
import { readdirSync, readFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { parse } from 'csv-parse/sync';
import { InferenceSession } from 'onnxruntime-node';
import sharp from 'sharp';
import { beforeAll, expect, test } from 'vitest';
import { seededRandom } from '../../src/optimizer/random.js';
import { loadModel, type PredictOptions, predict } from '../../src/trainer/index.js';
import { ROOT, runCli } from '../support/command.js';
import { npyOf, npz, scratchFolders } from './files.js';
import { job, type Outcome } from './job.js';
import { writeMlp, writeSegmenter, writeTokenModel } from './mlp.js';

const folderWith = scratchFolders();
const folder = folderWith();
const file = (name: string): string => join(folder, name);
const written = (name: string, content: string | Uint8Array): string => join(folderWith({ [name]: content }), name);
const random = seededRandom(3);

/** Classes that overlap, so that the accuracy tells one model from another, in columns of very different scales. */
const KINDS = ['=1+1', 'größer', 'plain, "quoted"'];
const rowsOf = (count: number) =>
  Array.from({ length: count }, (_, i) => {
    const [mass, depth] = [5000 + 400 * ((i % 3) + 2 * random()), 0.01 * ((i % 2) + random())];
    return { id: `@${i}`, mass, depth, price: mass / 1000 - 6, label: KINDS[i % 3] };
  });
const [trainingRows, testRows] = [rowsOf(120), rowsOf(61)];
const tableOf = (rows: object[], columns = Object.keys(rows[0])): string =>
  [columns, ...rows.map((row) => columns.map((name) => `"${String(row[name]).replaceAll('"', '""')}"`))].join('\n');
const tables = folderWith({ 'train.csv': tableOf(trainingRows), 'test.csv': tableOf(testRows) });

async function photos(): Promise<string> {
  const files: Record<string, Buffer> = {};
  for (let i = 0; i < 90; i++) {
    const [width, height, shift] = [12 + (i % 5), 11 + (i % 7), 60 * random()];
    const pixels = Uint8Array.from({ length: 3 * width * height }, (_, place) =>
      place % 3 === 0 ? 80 + 35 * (i % 2) + shift : 100 + 20 * random(),
    );
    const image = sharp(pixels, { raw: { width, height, channels: 3 } });
    files[`${i < 60 ? 'train' : 'test'}/${['dull', 'red'][i % 2]}/${i}.png`] = await image.png().toBuffer();
  }
  return folderWith(files);
}

const token = (i: number): number => (i * i + (i >> 2)) % 5;
const tokens = (count: number) => ({
  input_ids: npyOf('i8', [count, 6], token),
  attention_mask: npyOf('i8', [count, 6], () => 1),
});
const pixel = (i: number): number => (i * 97) % 256;

let images: string;
let trained: Record<string, Outcome>;

beforeAll(async () => {
  images = await photos();
  await Promise.all([
    ...[1, 2, 3].map((outputs) => writeMlp(file(`to${outputs}.onnx`), 2, outputs)),
    writeTokenModel(file('token-model.onnx'), 6, 5),
    writeSegmenter(file('segmenter.onnx'), 2),
  ]);
  const quick = { optimizer: 'adamw', learningRate: 0.05, epochs: 6, batchSize: 6, threads: 1 };
  const table = { ...quick, model: file('to3.onnx'), data: tables, ignoreColumns: ['price'] };
  const standardized = { ...table, standardize: true };
  const flags = trainingRows.map((row, i) => ({ ...row, heavy: Number(row.mass > 5800), deep: i % 2 }));
  const flagged = { ...standardized, loss: 'bce', data: written('f.csv', tableOf(flags)) };
  const runs = {
    table: standardized,
    byHand: { ...table, divideBy: 10, mean: [580, 0.001], std: [40, 0.0006] },
    images: {
      ...quick,
      model: 'resnet8',
      data: images,
      imageSize: 8,
      learningRate: 0.01,
      epochs: 3,
      standardize: true,
    },
    price: { ...standardized, model: file('to1.onnx'), loss: 'mse', labelColumn: ['price'], ignoreColumns: ['label'] },
    flags: { ...flagged, model: file('to2.onnx'), labelColumn: ['heavy', 'deep'], ignoreColumns: ['price', 'label'] },
    heavy: { ...flagged, model: file('to1.onnx'), labelColumn: ['heavy'], ignoreColumns: ['price', 'label', 'deep'] },
    tokens: {
      ...{ ...quick, model: file('token-model.onnx'), learningRate: 0.2 },
      data: written('t.npz', npz({ ...tokens(40), labels: npyOf('i8', [40, 6], (i) => (token(i) + 1) % 5) })),
    },
    masks: {
      ...{ ...quick, model: file('segmenter.onnx'), learningRate: 0.5, standardize: true },
      data: written(
        'm.npz',
        npz({ x: npyOf('u1', [40, 4, 4], pixel), y: npyOf('i8', [40, 4, 4], (i) => Number(pixel(i) > 127)) }),
      ),
    },
  };
  const exporting = Object.entries(runs).map(([name, run]) => [name, { ...run, export: file(`${name}.onnx`) }]);
  [trained] = await job('2x1', Object.fromEntries(exporting));
  for (const outcome of Object.values(trained)) expect(outcome.error).toBeUndefined();
});

const predictionsOf = async (run: string, data: string, more: Partial<PredictOptions> = {}) =>
  (await predict({ model: file(`${run}.onnx`), data, threads: 1, ...more })).predictions;
const shareOf = (hits: boolean[]): number => hits.filter(Boolean).length / hits.length;

test.each(['table', 'byHand'])("the raw test rows give train's accuracy: %s", async (run) => {
  const accuracy = async (more = {}): Promise<number> =>
    shareOf((await predictionsOf(run, join(tables, 'test.csv'), more)).map((p, i) => p.class === testRows[i].label));
  expect(await accuracy()).toBe(trained[run].testAccuracy);
  expect(trained[run].testAccuracy).toBeGreaterThan(0.5);
  expect(await accuracy({ mean: [0], std: [1] })).toBeLessThan(0.4);
});

test("the raw test images give train's accuracy and loss, alone or in their folders", async () => {
  const predictions = await predictionsOf('images', images);
  const hits = predictions.map((each) => each.class === basename(dirname(each.file)));
  expect([hits.length, shareOf(hits)]).toEqual([30, trained.images.testAccuracy]);
  const losses = predictions.map(({ probability }, i) => -Math.log(hits[i] ? probability : 1 - probability));
  expect(losses.reduce((a, b) => a + b) / 30).toBeCloseTo(trained.images.testLoss, 3);
  const [last] = predictions.slice(-1);
  expect(await predictionsOf('images', last.file)).toEqual([
    { ...last, probability: expect.closeTo(last.probability, 5) },
  ]);
});

test('an export takes the same inputs as before, with the record beside its graph', async () => {
  const session = await InferenceSession.create(file('table.onnx'));
  expect(session.inputMetadata).toMatchObject([{ name: 'x', shape: ['batch', 2] }]);
  await session.release();
  expect(readFileSync(file('table.onnx'), 'utf8')).toMatch(/sealring.preparation.*"features":\["mass","depth"\]/s);
});

test('columns are found by name, or taken in order where there are no names', async () => {
  const answers = async (name: string, content: string | Uint8Array) =>
    (await predictionsOf('table', written(name, content))).map((each) => [each.class, each.probability]);
  const expected = await answers('a.csv', tableOf(testRows));
  const values = testRows.map(({ mass, depth }) => [mass, depth]);
  const european = ['Depth;MASS', ...values.map((row) => row.toReversed().join(';').replaceAll('.', ','))].join('\r\n');
  expect(await answers('a.csv', european)).toEqual(expected);
  expect(await answers('a.csv', values.join('\n'))).toEqual(expected);
  const array = npyOf('f4', [61, 2], (i) => values.flat()[i]);
  expect(await answers('a.npy', array)).toEqual(expected);

  await expect(answers('a.csv', tableOf(testRows, ['mass', 'price']))).rejects.toThrow(/no column "depth"/);
  await expect(answers('a.csv', 'mass,depth\n1,2\n3,\n')).rejects.toThrow(/line 3.*depth/);
  await expect(answers('a.csv', '1,2,3\n4,5,6\n')).rejects.toThrow(/has 3 columns, but the model takes 2/);
  await expect(predictionsOf('table', images)).rejects.toThrow(/holds images, but the model was trained on/);
});

test("a regression gives values with train's loss, and other tasks give their classes", async () => {
  const prices = await predictionsOf('price', tables);
  const squares = prices.map(({ values }, i) => (values[0] - testRows[i].price) ** 2);
  expect(squares.reduce((a, b) => a + b) / 61).toBeCloseTo(trained.price.testLoss, 5);

  const clearCases = written('a.csv', 'mass,depth\n6500,0.019\n5100,0.019\n5100,0.001');
  expect((await predictionsOf('flags', clearCases)).map((p) => p.classes)).toEqual([['heavy', 'deep'], ['deep'], []]);
  expect((await predictionsOf('heavy', clearCases)).map((p) => p.class)).toEqual(['1', '0', '0']);

  const [sentence] = await predictionsOf('tokens', written('new.npz', npz(tokens(1))));
  expect(sentence.classes).toEqual([0, 1, 2, 3, 4, 5].map((i) => String((token(i) + 1) % 5)));
  // The model saw bytes, and images that already run from 0 to 1 must not be divided again.
  for (const [type, bright] of [['u1', 250] as const, ['f4', 0.98] as const]) {
    const stripes = npyOf(type, [1, 4, 4], (i) => bright * (i % 2));
    expect((await predictionsOf('masks', written('a.npy', stripes)))[0].classes.join('')).toBe('01'.repeat(8));
  }
});

test('a file with no record says so, and a newer or damaged record is refused', async () => {
  const data = written('a.csv', 'mass,depth\n1,2');
  const { notes } = await predict({ model: file('to3.onnx'), data });
  expect(notes[0]).toMatch(/does not record how its inputs were prepared/);
  const model = await loadModel(file('to3.onnx'));
  for (const [record, cause] of [['{"version":2}', /has version 2/] as const, ['{', /is damaged/] as const]) {
    await model.exportOnnx(file('odd.onnx'), { 'sealring.preparation': record });
    await expect(predictionsOf('odd', data)).rejects.toThrow(cause);
  }
});

test('the fixture of version 1 of the record still predicts', async () => {
  const model = join(ROOT, 'test/fixtures/export-v1.onnx');
  const { predictions } = await predict({ model, data: written('a.csv', 'depth,mass\n0.01,5050\n0.01,6550') });
  expect(predictions.map((each) => each.class)).toEqual([KINDS[0], KINDS[2]]);
});

test('the command writes JSON, and a CSV file in which text stays text, and replaces no input', async () => {
  const [data, output] = [join(tables, 'test.csv'), join(folderWith(), 'predictions.csv')];
  const command = ['predict', '--model', file('table.onnx'), '--data', data];
  const { exitCode, stdout, stderr } = await runCli([...command, '--json', '-o', output]);
  expect(exitCode, stderr).toBe(0);
  const { predictions } = JSON.parse(stdout);
  expect(new Set(predictions.map((each) => each.class))).toEqual(new Set(KINDS));
  const text = readFileSync(output, 'utf8');
  expect(text).toMatch(/^\ufeffexample,id,class,probability\n/);
  expect(parse(text, { bom: true, from: 2 })).toEqual(
    predictions.map((each, i) => [`${i + 1}`, `'@${i}`, each.class.replace('=', "'="), `${each.probability}`]),
  );

  const refused = await runCli([...command, '-o', data]);
  expect([refused.exitCode, refused.stderr]).toEqual([1, expect.stringMatching(/would overwrite the data/)]);
  expect([readFileSync(data, 'utf8'), readdirSync(tables)]).toEqual([tableOf(testRows), ['test.csv', 'train.csv']]);
});
