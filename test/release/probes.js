// Ways to see a build's surface. scripts/record-release.js uses them on a release, and the tests on today's code.
import { execFile } from 'node:child_process';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export const ENTRY_POINTS = { sealring: 'index', 'sealring/trainer': 'trainer/index', 'sealring/tfjs': 'tfjs/index' };

/** Tried on every flag, to record what kinds of value it takes. */
export const SAMPLES = ['0', '1', '2', '64', '0.5', '64k', '1,2', '4:64M:4', 'all', 'none', 'eth0', 'A=b', 'WARN'];

export const TRAINING = '--model net.onnx --data data --batch-size 8 --threads 1 --schedule constant';
export const TRAIN = `train ${TRAINING}`;
const BRIEFLY = '--sizes 64,64k --seconds 0.001';

/** Each runs in a copy of the fixtures' folder, in this order. */
export const JSON_COMMANDS = [
  TRAIN,
  'plan allreduce --algorithm ml-rs --steps',
  'simulate --profile profile.json --sizes 64',
  'simulate --papers',
  'doctor',
  `tune -np 2 --profile tuned.json ${BRIEFLY}`,
  `tune -np 2 --profile tuned.json --check ${BRIEFLY}`,
  `bench allreduce -np 2 --baseline ${BRIEFLY}`,
  `bench pingpong --emulate 2 ${BRIEFLY}`,
  `${TRAIN} -np 2 --compression powersgd`,
  `bench cipher ${BRIEFLY}`,
  'bench matvec --rows 4 --cols 4 --iterations 2 --threads 1',
  'bench miniamr --num_tsteps 2 --stages_per_ts 2 --num_refine 1 --nx 2 --ny 2 --nz 2 --num_vars 1',
  'bench train --model resnet8 --batch-size 2 --num-iters 2 --num-warmup-batches 0 --image-size 8 --threads 1',
];

/** Runs the command line of the build at `root`, and returns its standard output. */
export async function sealring(root, line, cwd, nodeArgs = []) {
  const argv = [...nodeArgs, join(root, 'dist/cli/main.js'), ...line.split(' ')];
  const options = { cwd, env: { ...process.env, XDG_CONFIG_HOME: cwd }, timeout: 100_000, maxBuffer: 2 ** 26 };
  return (await promisify(execFile)(process.execPath, argv, options)).stdout;
}

/** `values` are tried on every flag, beside the usual samples. */
export async function listFlags(root, values = []) {
  const preload = ['--import', fileURLToPath(new URL('list-flags.js', import.meta.url))];
  return JSON.parse(await sealring(root, ['1', ...values].join(' '), root, preload));
}

/** As in `sealring init function`. */
export function listExports(root) {
  const found = [];
  for (const [entry, file] of Object.entries(ENTRY_POINTS)) {
    // With `import`, the test runner would compile all of dist/ again.
    const exported = createRequire(import.meta.url)(join(root, `dist/${file}.js`));
    for (const [name, value] of Object.entries(exported)) found.push(`${entry} ${name} ${typeof value}`);
  }
  return found;
}

/** The path and type of every field of a JSON value, as in `.rows[].bytes number`. */
export function fieldsOf(value, path = '') {
  if (Array.isArray(value)) return [...new Set(value.flatMap((item) => fieldsOf(item, `${path}[]`)))];
  if (value === null) return [];
  if (typeof value !== 'object') return [`${path} ${typeof value}`];
  return Object.entries(value).flatMap(([name, inner]) => fieldsOf(inner, `${path}.${name}`));
}
