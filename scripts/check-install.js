// Installs the last commit as a new user would, from its tarball and from its git URL, each into an empty folder
// with a space in its name, and uses it there. The tarball's user has no compiler, no MPI and no install scripts.
// The tarball, and a wheel made of it, also run the PyTorch example.
// It needs the npm registry, and the system packages and PyTorch of `npm test`.
//   npm run check:install [-- --quick] [--node 22] [--only tarball|wheel|git] [--tarball FILE]
// --quick trains on a few images in place of an epoch of Fashion-MNIST. --tarball saves packing one.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import {
  copyFileSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { findTestPython, HOW_TO_GET_PYTORCH } from './python-tools.js';

const { values: flags } = parseArgs({
  options: {
    quick: { type: 'boolean' },
    node: { type: 'string' },
    only: { type: 'string' },
    tarball: { type: 'string' },
  },
});
assert.ok([undefined, 'tarball', 'wheel', 'git'].includes(flags.only), '--only takes tarball, wheel or git');
const isWanted = (/** @type {string} */ source) => !flags.only || flags.only === source;
const python = findTestPython();
assert.ok(python || flags.only === 'git', `this needs PyTorch: ${HOW_TO_GET_PYTORCH}`);
const repository = fileURLToPath(new URL('..', import.meta.url));
const scratch = mkdtempSync(join(tmpdir(), 'sealring install '));

// Nothing that `npm run` or a developer has set may help the install along.
const env = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) =>
      !/^(npm_(package|lifecycle|config_(local_prefix|allow))|SEALRING_|ONNXRUNTIME_|PYTHONPATH$|CXX$|MPICC$)/.test(
        name,
      ),
  ),
);
// A core that an earlier job left in the user's cache must not stand in for the bundled one.
env.XDG_CACHE_HOME = join(scratch, 'cache');
env.PATH = env.PATH?.replace(/[^:]*node_modules\/\.bin:/g, '');

const PROGRAM = `import { init } from 'sealring';
import { buildModel } from 'sealring/trainer';

const world = await init();
const sum: Float32Array = await world.allreduce(new Float32Array([world.rank + 1]), { op: 'sum' });
const model = await buildModel('resnet8', { classes: 10, channels: 1 });
const data = Float32Array.from({ length: 2 * 28 * 28 }, Math.random);
const { loss } = await model.backward({ data, dims: [2, 1, 28, 28] }, new Int32Array([3, 7]));
if (world.rank === 0) console.log(JSON.stringify({ sum: sum[0], loss }));
await world.close();
`;

/** Returns standard output. @param {string} cwd @param {string[]} argv */
function run(cwd, ...[program, ...args]) {
  console.error(`$ ${program} ${args.join(' ')}`);
  return execFileSync(program, args, { cwd, env, encoding: 'utf8', stdio: ['ignore', 'pipe', 2], timeout: 900_000 });
}

/** IDX files in which an image's brightness gives its class. */
function tinyDataSet() {
  const folder = join(scratch, 'tiny data');
  mkdirSync(folder, { recursive: true });
  const labels = Array.from({ length: 512 }, (_, index) => index % 2);
  const idx = (/** @type {number[]} */ dims, /** @type {number[]} */ values) =>
    Buffer.from([0, 0, 8, dims.length, ...dims.flatMap((size) => [0, 0, size >> 8, size & 255]), ...values]);
  const pixels = labels.flatMap((label) => Array.from({ length: 64 }, (_, pixel) => label * 150 + pixel));
  for (const part of ['train', 't10k']) {
    writeFileSync(join(folder, `${part}-images-idx3-ubyte`), idx([labels.length, 8, 8], pixels));
    writeFileSync(join(folder, `${part}-labels-idx1-ubyte`), idx([labels.length], labels));
  }
  return folder;
}

/** A folder with every program on the PATH but the compilers and MPI's. */
function pathWithoutTools() {
  const folder = join(scratch, 'bin');
  mkdirSync(folder);
  const tools = /^(mpi|orte|prte|hydra|(.*-)?(cc|gcc|clang|c\+\+|g\+\+|clang\+\+|ld|as)(-\d+)?$)/;
  const taken = new Set();
  for (const source of (env.PATH ?? '').split(':').filter((path) => existsSync(path))) {
    for (const name of readdirSync(source).filter((name) => !tools.test(name) && !taken.has(name))) {
      symlinkSync(resolve(source, name), join(folder, name));
      taken.add(name);
    }
  }
  return folder;
}

function pack() {
  const clone = join(scratch, 'clone');
  run(scratch, 'git', 'clone', '--quiet', repository, clone);
  run(clone, 'npm', 'ci', '--ignore-scripts', '--no-audit', '--no-fund');
  const [{ filename, files }] = JSON.parse(run(clone, 'npm', 'pack', '--json', '--foreground-scripts=false'));
  const needed =
    /^(dist\/.*\.(js|d\.ts)|native\/.*\.(cc|h|map)|libexec\/.*\.(sh|py|pl|c)|python\/.*(\.py|py\.typed)|prebuilt\/[^/]*|package\.json|README\.md|LICENSE)$/;
  const strays = files.filter((/** @type {{ path: string }} */ { path }) => !needed.test(path));
  assert.deepEqual(strays, [], 'the tarball holds files that no user needs');
  run(clone, 'npx', 'publint', '--strict');
  return join(clone, filename);
}

/** @param {string} name @param {string[]} source */
function installAndUse(name, ...source) {
  const project = join(scratch, `from ${name}`);
  mkdirSync(project);
  writeFileSync(join(project, 'package.json'), '{ "private": true, "type": "module" }');
  run(project, 'npm', 'install', ...source);

  const data = flags.quick ? [tinyDataSet(), '--batch-size', '8'] : ['fashion-mnist'];
  const train = ['train', '-np', '2', '--emulate', '2', '--model', 'resnet8', '--epochs', '1', '--json', '--data'];
  const result = JSON.parse(run(project, 'npx', 'sealring', ...train, ...data));
  assert.ok(result.testAccuracy >= 0.85 && result.sealedBytes > 0 && result.replicasIdentical, JSON.stringify(result));

  writeFileSync(join(project, 'program.ts'), PROGRAM);
  run(project, 'npm', 'install', '--save-dev', 'typescript', '@types/node@20');
  const strictly = ['--strict', '--module', 'nodenext', '--target', 'es2022', '--types', 'node'];
  run(project, 'npx', 'tsc', ...strictly, 'program.ts');
  const job = ['run', '-np', '2', '--no-tag-output', 'node', 'program.js'];
  const { sum, loss } = JSON.parse(run(project, 'npx', 'sealring', ...job));
  assert.ok(sum === 3 && loss > 0, `sum ${sum}, loss ${loss}`);
  env.TUTORIAL_PROJECT = project;
  console.error(run(repository, 'npx', 'vitest', 'run', 'test/examples/tutorial'));
  console.log(`ok: installed from the ${name}, on Node ${run(project, 'node', '--version').trim()}`);
  return project;
}

/** @param {string} project @param {string[]} sealring @param {string} interpreter */
function trainInPyTorch(project, sealring, interpreter) {
  copyFileSync(join(repository, 'examples/pytorch_resnet.py'), join(project, 'train.py'));
  const few = flags.quick ? ['--max-examples', '4096', '--batch-size', '32'] : [];
  const output = run(project, ...sealring, 'run', '-np', '2', '--emulate', '2', interpreter, 'train.py', ...few);
  const accuracy = Number(/test accuracy ([\d.]+) %/.exec(output)?.[1]);
  assert.ok(accuracy >= (flags.quick ? 50 : 85), output);
  console.log(`ok: the PyTorch example reached ${accuracy} %`);
}

/** @param {string} tarball */
function installWheelAndUse(tarball) {
  const project = join(scratch, 'from wheel');
  const packing = ['scripts/pack-python.js', '--tarball', tarball, '--pack-destination', project];
  const wheel = run(repository, 'node', ...packing).trim();
  run(project, python, '-m', 'venv', '--system-site-packages', 'venv');
  const [interpreter, sealring] = ['python', 'sealring'].map((name) => join(project, 'venv/bin', name));
  run(project, interpreter, '-m', 'pip', 'install', '--no-index', wheel);
  // Without our launcher, Python imports the copy that pip has installed.
  const alone = 'import sealring.torch, torch.distributed as d; d.init_process_group("sealring"); d.barrier()';
  run(project, interpreter, '-c', alone);
  trainInPyTorch(project, [sealring], interpreter);
  console.log('ok: installed from the wheel');
}

try {
  if (flags.node) {
    run(scratch, 'npm', 'install', '--prefix', 'node', `node-linux-${process.arch}@${flags.node}`);
    env.PATH = `${join(scratch, `node/node_modules/node-linux-${process.arch}/bin`)}:${env.PATH}`;
  }
  if (isWanted('git')) installAndUse('git URL', `git+${pathToFileURL(repository)}`);
  if (flags.only !== 'git') {
    const tarball = flags.tarball ? resolve(flags.tarball) : pack();
    env.PATH = pathWithoutTools();
    if (isWanted('wheel')) installWheelAndUse(tarball);
    if (isWanted('tarball')) {
      const project = installAndUse('tarball', '--ignore-scripts', tarball);
      trainInPyTorch(project, ['npx', 'sealring'], python);
      assert.match(run(project, 'npx', 'sealring', 'run', '--check-build'), /\[ \] MPI\n/);
      assert.ok(!existsSync(join(project, 'node_modules/sealring/build/objects')), 'something was compiled');
    }
  }
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
