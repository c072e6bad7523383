// Times forward and backward passes of one model, and prints where ONNX Runtime's profiler says the time goes.
import { mkdtemp, readdir, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Command } from 'commander';
import { buildModel, loadModel } from '../dist/trainer/models/index.js';
import { uniform } from '../dist/trainer/models/random.js';

const options = new Command('node scripts/profile-model.mjs')
  .option('--model <name>', 'a built-in model or an ONNX file', 'resnet50')
  .option('--shape <dims>', 'of a batch', '16,3,224,224')
  .option('--threads <count>', 'compute threads', Number, 1)
  .option('--warm-up <count>', 'steps to warm up', Number, 2)
  .option('--steps <count>', 'steps to time', Number, 3)
  .option('--rows <count>', 'rows in the table by shape', Number, 20)
  .addHelpText('after', '\nExample:\n  node scripts/profile-model.mjs --model resnet8 --shape 64,1,28,28 --steps 20')
  .parse()
  .opts();

async function timeSteps(profile) {
  const dims = options.shape.split(',').map(Number);
  const settings = { threads: options.threads, profile };
  const model = await (options.model.endsWith('.onnx')
    ? loadModel(options.model, settings)
    : buildModel(options.model, { ...settings, channels: dims[1] }));
  const batch = {
    data: uniform(
      ['profile'],
      dims.reduce((a, b) => a * b),
      1,
    ),
    dims,
  };
  for (let step = 0; step < options.warmUp + options.steps; step++) {
    const [before, start] = [process.resourceUsage(), performance.now()];
    await model.backward(batch, new Int32Array(dims[0]));
    const [after, ms] = [process.resourceUsage(), performance.now() - start];
    const cpu = (after.userCPUTime + after.systemCPUTime - before.userCPUTime - before.systemCPUTime) / 1000;
    console.log(
      `step ${step}: ${ms.toFixed(0)} ms, ${((dims[0] * 1000) / ms).toFixed(2)} images/s, ${cpu.toFixed(0)} ms of CPU, ` +
        `${after.minorPageFault - before.minorPageFault} page faults, peak ${after.maxRSS >> 10} MiB`,
    );
  }
  await model.dispose();
}

/** Each node's quickest run, which is the least disturbed by other work on the machine. */
function quickestRuns(events) {
  const nodes = new Map();
  for (const event of events.filter(({ name }) => name.endsWith('_kernel_time'))) {
    if (event.dur < (nodes.get(event.name)?.dur ?? Infinity)) nodes.set(event.name, event);
  }
  return [...nodes.values()];
}

function printShares(title, runs, keyOf) {
  const totals = new Map();
  for (const run of runs) totals.set(keyOf(run), (totals.get(keyOf(run)) ?? 0) + run.dur / 1000);
  const all = [...totals.values()].reduce((a, b) => a + b, 0);
  console.log(`\n${title} (${all.toFixed(1)} ms in all)`);
  for (const [key, ms] of [...totals].sort((a, b) => b[1] - a[1]).slice(0, options.rows)) {
    console.log(`${ms.toFixed(1).padStart(9)} ms ${((100 * ms) / all).toFixed(1).padStart(5)} %  ${key}`);
  }
}

/** Unlike times, this does not depend on the machine or on what else runs on it. */
function printTraffic(runs) {
  const passes = runs.filter(({ args }) => !/Conv|MatMul|Gemm|Reshape|Identity|Flatten|Size/.test(args.op_name));
  const bytes = passes.reduce((sum, { args }) => sum + Number(args.activation_size) + Number(args.output_size), 0);
  console.log(
    `\nNodes other than products and convolutions take in and put out ${(bytes / 1e9).toFixed(2)} GB a step.`,
  );
}

const operator = ({ name, args }) => `${name.startsWith('sealring/') ? 'backward' : 'forward'} ${args.op_name}`;
const shapes = ({ args }) => args.input_type_shape.slice(0, 2).map((input) => Object.values(input)[0].join('×'));

const folder = await mkdtemp(join(tmpdir(), 'sealring-profile-'));
try {
  await timeSteps(join(folder, 'step'));
  const [file] = await readdir(folder);
  const runs = quickestRuns(JSON.parse(await readFile(join(folder, file), 'utf8')));
  printTraffic(runs);
  printShares('By operator', runs, operator);
  printShares('By shape', runs, (run) => `${operator(run)} ${shapes(run).join(', ')}`);
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  await rm(folder, { recursive: true });
}
