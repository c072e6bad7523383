// Runs examples/char-transformer.js on two emulated hosts, and PyTorch from the same weights on the same passages.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { Command } from 'commander';
import { buildTransformer } from '../dist/trainer/index.js';

/** These are the example's. If they differ, so does the very first loss. */
const [RANKS, BATCH, CONTEXT] = [2, 8, 32];
/** Rounding differs between the two, and training makes small differences grow. */
const TOLERANCE = 0.002;

const { python, steps } = new Command('node scripts/compare-char-transformer.mjs')
  .option('--python <path>', 'an interpreter with torch', '/usr/bin/python3')
  .option('--steps <count>', 'to train for', Number, 120)
  .parse()
  .opts();
const inClone = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));
const run = (program, args, input) =>
  execFileSync(program, args, { input, encoding: 'utf8', stdio: ['pipe', 'pipe', 'inherit'] });

const text = [...readFileSync(inClone('LICENSE'), 'utf8').replace(/\s+/g, ' ').trim()];
const alphabet = [...new Set(text)].sort();
const size = { vocabulary: alphabet.length, context: CONTEXT };
const { parameters } = await buildTransformer(size);
const job = {
  ...size,
  steps,
  batch: RANKS * BATCH,
  ids: text.map((character) => alphabet.indexOf(character)),
  weights: Object.fromEntries([...parameters].map(([name, values]) => [name, [...values]])),
};
const theirs = run(python, ['-B', inClone('scripts/pytorch_char_training.py')], JSON.stringify(job)).split('\n');

const launch = [inClone('dist/cli/main.js'), 'run', '-np', `${RANKS}`, '--emulate', `${RANKS}`];
const example = [process.execPath, inClone('examples/char-transformer.js'), '--steps', `${steps}`];
const ours = [...run(process.execPath, [...launch, ...example]).matchAll(/step (\d+): loss (\S+)/g)];

console.log(' step  Sealring   PyTorch');
const differences = ours.map(([, step, loss]) => {
  console.log(`${step.padStart(5)}${loss.padStart(10)}${Number(theirs[step]).toFixed(4).padStart(10)}`);
  return Math.abs(loss / theirs[step] - 1);
});
const agrees = ours.length > 0 && differences.every((difference) => difference <= TOLERANCE);
console.log(`${agrees ? 'agrees' : 'DIFFERS'}: at most ${(100 * Math.max(...differences)).toFixed(3)} % apart`);
if (!agrees) process.exitCode = 1;
