// Records what a release offers, and files that it wrote, for test/release to hold later code to.
//   node scripts/record-release.js BUILT_CHECKOUT_OF_THE_RELEASE NEW_FOLDER
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, relative, resolve } from 'node:path';
import * as probes from '../test/release/probes.js';

const [root, folder] = process.argv.slice(2).map((path) => resolve(path));
const scratch = mkdtempSync(join(tmpdir(), 'sealring-record-'));
const run = (line) => probes.sealring(root, line, scratch);

/** Bytes in rows of 16, whose scaling a checkpoint must keep, and a perceptron for them. */
async function writeInputs() {
  const npy = (shape, values) => {
    const header = `{'descr': '|u1', 'fortran_order': False, 'shape': (${shape},), }`.padEnd(117);
    return Buffer.concat([Buffer.from(`\x93NUMPY\x01\0\x76\0${header}\n`, 'latin1'), Uint8Array.from(values)]);
  };
  const series = (length, value) => Array.from({ length }, (_, index) => value(index));
  mkdirSync(join(scratch, 'data'));
  const examples = series(32 * 16, (index) => ((index * 37) % 11) + (index % 3 === (index >> 4) % 3 ? 9 : 0));
  for (const split of ['train', 'test']) {
    writeFileSync(join(scratch, `data/x_${split}.npy`), npy([32, 16], examples));
    writeFileSync(
      join(scratch, `data/y_${split}.npy`),
      npy(
        [32],
        series(32, (index) => index % 3),
      ),
    );
  }
  const { writeModel } = await import(join(root, 'dist/trainer/onnx/write.js'));
  const { floatTensor } = await import(join(root, 'dist/trainer/onnx/graph.js'));
  const weights = (...dims) =>
    floatTensor(
      series(dims[0] * (dims[1] ?? 1), (at) => Math.sin(at * at) / 20),
      dims,
    );
  const node = (op, inputs, output) => ({ op, name: output, inputs, outputs: [output], attributes: {} });
  await writeModel(join(scratch, 'net.onnx'), {
    constants: new Map(),
    inputs: [{ name: 'x', type: 1, dims: ['batch', 16] }],
    outputs: [{ name: 'y', type: 1, dims: ['batch', 3] }],
    nodes: [node('Gemm', ['x', 'w1', 'b1'], 'h'), node('Tanh', ['h'], 'a'), node('Gemm', ['a', 'w2', 'b2'], 'y')],
    weights: new Map(Object.entries({ w1: weights(16, 4), b1: weights(4), w2: weights(4, 3), b2: weights(3) })),
  });
}

/** The declaration files behind the entry points, without comments and private members. */
function declarations() {
  const entries = Object.values(probes.ENTRY_POINTS).map((file) => `dist/${file}.d.ts`);
  const flags = ['--ignoreConfig', '--listFilesOnly', '--module', 'nodenext'];
  return execFileSync('node_modules/.bin/tsc', [...flags, ...entries], { cwd: root, encoding: 'utf8' })
    .split('\n')
    .filter((path) => path.startsWith(join(root, 'dist')))
    .map((path) => `// file: ${relative(join(root, 'dist'), path)}\n${readFileSync(path, 'utf8')}`)
    .join('')
    .replace(/^ *\/\*\*.*?\*\/\n/gms, '')
    .replace(/^ +(private|protected) [^{\n]*\n/gm, '');
}

/** One line for each flag, with all the commands that share it. */
async function flags() {
  const shared = new Map();
  for (const { command, ...flag } of await probes.listFlags(root)) {
    const key = JSON.stringify(flag);
    shared.set(key, { ...flag, commands: [...(shared.get(key)?.commands ?? []), command] });
  }
  return [...shared.values()];
}

/** The variables that the release's manual names in full. */
function variables() {
  const pages = readdirSync(join(root, 'docs')).filter((name) => name.endsWith('.md'));
  const manual = pages.map((name) => readFileSync(join(root, 'docs', name), 'utf8')).join('\n');
  return [...new Set(manual.match(/\b(SEALRING|HOROVOD)(_[A-Z]+)+\b/g))].sort();
}

/** Only what leaves a host is compressed. An epoch has 16 steps, so PowerSGD is past its 10 plain ones. */
const onSlowLink = (method) => `--emulate 2 --batch-size 1 --lr 0.05 ${method}`;

try {
  mkdirSync(folder);
  await writeInputs();
  await run('keygen test-only.key');
  await run('tune -np 4 --emulate 2 --sizes 64,64k --seconds 0.001 --profile profile.json');
  const runs = {
    'run.safetensors': '--optimizer adamw --lr 0.01',
    'run.sealed': '--lr 0.01 --checkpoint-key test-only.key',
    'fp16.safetensors': onSlowLink('--compression fp16'),
    'bf16.safetensors': onSlowLink('--compression bf16'),
    'int8.safetensors': onSlowLink('--compression int8'),
    'powersgd.safetensors': onSlowLink('--compression powersgd --compression-rank 1'),
    'local-steps.safetensors': onSlowLink('--local-steps 3'),
  };
  const resumed = [];
  for (const [file, options] of Object.entries(runs)) {
    await run(`${probes.TRAIN} ${options} --checkpoint ${file}`);
    const command = `${probes.TRAIN} ${options} --resume ${file} --epochs 2 --json`;
    resumed.push({ command, testLoss: JSON.parse(await run(command)).testLoss });
  }
  cpSync(scratch, folder, { recursive: true });

  const fields = [];
  for (const command of probes.JSON_COMMANDS) {
    fields.push({ command, fields: probes.fieldsOf(JSON.parse(await run(`${command} --json`))) });
  }
  const surface = { exports: probes.listExports(root), flags: await flags(), variables: variables(), fields, resumed };
  const lists = Object.entries(surface).map(
    ([name, list]) => `"${name}": [\n${list.map((item) => JSON.stringify(item)).join(',\n')}\n]`,
  );
  writeFileSync(join(folder, 'surface.json'), `{\n${lists.join(',\n')}\n}\n`);
  writeFileSync(join(folder, 'declarations.txt'), declarations());
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
