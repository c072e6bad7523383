// Compares loss, gradients and running statistics with PyTorch's, on models that PyTorch exports.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Command } from 'commander';
import { buildModel, loadModel, MODEL_NAMES } from '../dist/trainer/models/index.js';

const REFERENCE = fileURLToPath(new URL('pytorch_reference.py', import.meta.url));
const TORCHVISION_MODELS = ['resnet18', 'mobilenet_v2', 'squeezenet1_1'];
const OWN_MODELS = ['assorted', 'bert', 'gpt', 'unet', 'unet-bce'];
/** The gradients' relative error may be NOISE_FACTOR times that of PyTorch's own float32 pass, or this if it is more. */
const GRADIENT_FLOOR = 1e-5;
const NOISE_FACTOR = 4;
const VALUE_TOLERANCE = 1e-4;

const command = new Command('node scripts/compare-pytorch.mjs')
  .argument('[models...]', `torchvision's, or any of ${OWN_MODELS.join(', ')}`, [...TORCHVISION_MODELS, ...OWN_MODELS])
  .option('--modes <list>', 'to export in', 'train,eval')
  .option('--python <path>', 'an interpreter with torch and torchvision', '/usr/bin/python3')
  .option('--opset <number>', 'to export with', '17')
  .option('--size <pixels>', 'of the images', '96')
  .addHelpText('after', '\nExample:\n  node scripts/compare-pytorch.mjs resnet50 --opset 13')
  .parse();
const options = command.opts();

const norm = (values) => Math.sqrt(values.reduce((sum, value) => sum + value * value, 0));
const distance = (a, b) => norm(a.map((value, i) => value - b[i]));
const joined = (arrays) =>
  new Float32Array(
    new Uint8Array(Buffer.concat(arrays.map((a) => new Uint8Array(a.buffer, a.byteOffset, a.byteLength)))).buffer,
  );

async function compare(label, model, folder) {
  const floats = (name) => joined([readFileSync(join(folder, name))]);
  const expected = JSON.parse(readFileSync(join(folder, 'case.json'), 'utf8'));
  const names = expected.parameters.map(([name]) => name);
  const stray = [...names, ...model.parameters.keys()].filter(
    (name) => !(names.includes(name) && model.parameters.has(name)),
  );
  if (stray.length > 0) throw new Error(`${label}: only one side has ${stray.join(', ')}`);

  const inputs = model.inputs.map(({ name }, i) => [name, { data: floats(expected.inputs[i]), dims: expected.dims }]);
  const { loss, gradients } = await model.backward(Object.fromEntries(inputs), Int32Array.from(expected.labels));
  const [exact, single, statistics] = ['float64', 'float32', 'statistics'].map(floats);
  const scale = norm(exact);
  const ours = distance(joined(names.map((name) => gradients.get(name))), exact) / scale;
  const theirs = distance(single, exact) / scale;
  const allowed = Math.max(GRADIENT_FLOOR, NOISE_FACTOR * theirs);
  const lossError = Math.abs(loss / expected.loss - 1);
  const drift = distance(joined(expected.statistics.map((name) => model.buffers.get(name))), statistics);

  // Each tensor on its own too, so that a small one cannot hide among large ones.
  let offset = 0;
  const wrong = expected.parameters.filter(([name, length]) => {
    const part = exact.subarray(offset, offset + length);
    offset += length;
    return !(distance(gradients.get(name), part) <= NOISE_FACTOR * allowed * norm(part) + 1e-5 * scale);
  });
  const agrees =
    ours <= allowed &&
    wrong.length === 0 &&
    lossError <= VALUE_TOLERANCE &&
    drift <= VALUE_TOLERANCE * norm(statistics);
  const figures = [lossError, ours, theirs].map((value) => value.toExponential(1).padStart(11));
  console.log(
    `${label.padEnd(28)}${figures.join('')}  ${agrees ? 'agrees' : `DIFFERS ${wrong.slice(-3).map(([name]) => name)}`}`,
  );
  if (!agrees) process.exitCode = 1;
  await model.dispose();
}

console.log("Relative errors against PyTorch in float64. The last is PyTorch's own in float32.");
console.log(`${''.padEnd(28)}${['loss', 'gradients', 'PyTorch'].map((title) => title.padStart(11)).join('')}`);
const folder = mkdtempSync(join(tmpdir(), 'sealring-pytorch-'));
try {
  for (const name of command.processedArgs[0]) {
    for (const mode of options.modes.split(',')) {
      execFileSync(options.python, ['-B', REFERENCE, folder, name, mode, options.opset, options.size], {
        stdio: 'inherit',
      });
      const loaded = await loadModel(join(folder, 'model.onnx'), {
        loss: name.endsWith('bce') ? 'bce' : 'cross-entropy',
        onNote() {},
      });
      if (mode === 'train' && MODEL_NAMES.includes(name)) {
        const built = await buildModel(name, { classes: loaded.shapes.get('fc.bias')[0] });
        for (const kind of ['parameters', 'buffers'])
          for (const [key, array] of built[kind]) array.set(loaded[kind].get(key));
        await compare(`${name}, built in`, built, folder);
      }
      await compare(`${name}, ${mode}`, loaded, folder);
    }
  }
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  rmSync(folder, { recursive: true });
}
