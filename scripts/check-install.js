// Installs the last commit as a new user would, from its tarball and from its git URL, each into an empty folder
// with a space in its name, and uses it there. The tarball's user has no compiler, no MPI and no install scripts.
// It needs the npm registry and the system packages of `npm run setup`.
//   npm run check:install [-- --quick] [--node 22] [--only tarball|git] [--tarball FILE]
// --quick trains on a few generated images in place of an epoch of Fashion-MNIST. --tarball saves packing one.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';

const { values: flags } = parseArgs({
  options: {
    quick: { type: 'boolean' },
    node: { type: 'string' },
    only: { type: 'string' },
    tarball: { type: 'string' },
  },
});
assert.ok([undefined, 'tarball', 'git'].includes(flags.only), '--only takes tarball or git');
const repository = fileURLToPath(new URL('..', import.meta.url));
const scratch = mkdtempSync(join(tmpdir(), 'sealring install '));

// Nothing that `npm run` or a developer has set may help the install along.
const env = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^(npm_(package|lifecycle|config_(local_prefix|allow))|SEALRING_|ONNXRUNTIME_|CXX$|MPICC$)/.test(name),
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
    /^(dist\/.*\.(js|d\.ts)|native\/.*\.(cc|h)|libexec\/.*\.(sh|py|pl|c)|prebuilt\/core\.(node|json)|package\.json|README\.md|LICENSE)$/;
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

try {
  if (flags.node) {
    run(scratch, 'npm', 'install', '--prefix', 'node', `node-linux-${process.arch}@${flags.node}`);
    env.PATH = `${join(scratch, `node/node_modules/node-linux-${process.arch}/bin`)}:${env.PATH}`;
  }
  if (flags.only !== 'tarball') installAndUse('git URL', `git+${pathToFileURL(repository)}`);
  if (flags.only !== 'git') {
    const tarball = flags.tarball ? resolve(flags.tarball) : pack();
    env.PATH = pathWithoutTools();
    const project = installAndUse('tarball', '--ignore-scripts', tarball);
    assert.match(run(project, 'npx', 'sealring', 'run', '--check-build'), /\[ \] MPI\n/);
    assert.ok(!existsSync(join(project, 'node_modules/sealring/build/objects')), 'something was compiled');
  }
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
