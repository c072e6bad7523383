// Runs PowerSGD and PyTorch's powerSGD_hook on the same gradients, and compares the results of every step.
//
//   sealring run -np 3 node scripts/compare-powersgd.mjs [--write-fixture]
//
// It needs a Python with PyTorch, which PYTHON names. The fixture is the last step of the small cases on three ranks.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { init } from 'sealring';
import { inputsOf, runPowerSgd, SMALL_CASES } from '../test/ranks/powersgd-cases.js';

const TOLERANCE = 1e-4;
const resnetShapes = { stem: [64, 3, 7, 7], norm: [64], wide: [256, 64, 1, 1], square: [64, 64, 3, 3] };
const cases = [...SMALL_CASES, { rank: 4, shapes: resnetShapes, plainSteps: 2, steps: 10 }];
const near = (path) => fileURLToPath(new URL(path, import.meta.url));

const world = await init();
const folder = await world.broadcastObject(world.rank === 0 ? mkdtempSync(join(tmpdir(), 'powersgd-')) : undefined);
let theirs;
try {
  const job = { rank: world.rank, size: world.size, store: join(folder, 'store') };
  const input = JSON.stringify({ ...job, cases: cases.map((each) => ({ ...each, ...inputsOf(each, world.rank) })) });
  const options = { input, maxBuffer: 2 ** 28, env: { ...process.env, GLOO_SOCKET_IFNAME: 'lo' } };
  theirs = JSON.parse(execFileSync(process.env.PYTHON ?? 'python3', [near('powersgd_reference.py')], options));
  await world.barrier();
} finally {
  if (world.rank === 0) rmSync(folder, { recursive: true });
}

const largest = (values) => values.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
for (const [index, testCase] of cases.entries()) {
  const [ours, reference] = [(await runPowerSgd(world, testCase)).flat(), theirs[index].flat()];
  const error = largest(reference.map((value, i) => value - ours[i])) / largest(reference);
  if (!(error < TOLERANCE)) process.exitCode = 1;
  const what = `rank ${testCase.rank}, ${testCase.steps} steps of ${Object.keys(testCase.shapes).join(', ')}`;
  if (world.rank === 0)
    console.log(`${what}: the largest difference is ${error.toExponential(1)} of the largest value`);
}

if (world.rank === 0 && process.argv.includes('--write-fixture')) {
  const lastSteps = SMALL_CASES.map((_, i) => theirs[i].at(-1).map((value) => Number(value.toFixed(6))));
  writeFileSync(near('../test/fixtures/pytorch/powersgd.json'), `${JSON.stringify(lastSteps)}\n`);
}
