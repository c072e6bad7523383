// Makes a fresh clone ready: system packages, npm packages, dist/ and the addon. Each step is skipped when it is done.
// `--test` adds what the tests use, and `--lint` what the linters use.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { installAdvice, installWithApt, missingNeeds } from '../src/setup/system-packages.js';
import { findRuff, findTestPython, HOW_TO_GET_PYTORCH, installTool } from './python-tools.js';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
const forTests = process.argv.includes('--test');
const forLint = process.argv.includes('--lint');

/** @param {string} line */
function log(line) {
  console.error(`setup: ${line}`);
}

/** Standard output stays free for what runs after set-up. @param {string[]} argv @param {NodeJS.ProcessEnv} [env] */
function run([program, ...args], env = {}) {
  const { status, error } = spawnSync(program, args, { stdio: ['ignore', 2, 2], env: { ...process.env, ...env } });
  if (status === 0) return;
  log(`\`${[program, ...args].join(' ')}\` failed${error ? `: ${error.message}` : ''}`);
  process.exit(status ?? 1);
}

function installSystemPackages() {
  /** @type {import('../src/setup/system-packages.js').Need['level'][]} */
  const levels = ['build', 'optional'];
  if (forTests) levels.push('test', 'pack');
  if (forLint) levels.push('lint');
  const wanted = missingNeeds(levels);
  if (wanted.length === 0) return;
  installWithApt(wanted, log);
  const missing = missingNeeds(levels);
  if (missing.length > 0) log(installAdvice(missing));
  if (missing.some((need) => need.level !== 'optional')) process.exit(1);
}

function installNpmPackages() {
  const stamp = 'node_modules/.sealring-lock-hash';
  const hash = createHash('sha256').update(readFileSync('package-lock.json')).digest('hex');
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === hash) return;
  log('installing npm packages');
  // No dependency needs its install script, and onnxruntime-node's would download CUDA libraries.
  run([
    'npm',
    'install',
    '--no-save',
    '--include=dev',
    '--include=optional',
    '--ignore-scripts',
    '--no-audit',
    '--no-fund',
  ]);
  writeFileSync(stamp, hash);
}

/** Pyright reads PyTorch's types. So the lint cannot go without it, and CI never skips the tests that need it. */
function installPythonTools() {
  if (!process.env.SEALRING_TEST_PYTHON) installTool('pytorch', log);
  if (forLint) installTool('ruff', log);
  if (!findTestPython()) {
    log(`${forLint ? 'the lint needs PyTorch' : 'the tests that need PyTorch are skipped'}: ${HOW_TO_GET_PYTORCH}`);
    if (forLint) process.exit(1);
  }
  if (forLint && !findRuff()) {
    log('the lint needs Ruff: install micromamba, or put `ruff` on the PATH');
    process.exit(1);
  }
}

installSystemPackages();
if (forTests || forLint) installPythonTools();
installNpmPackages();
run(['node_modules/.bin/tsc', '--incremental', '--tsBuildInfoFile', 'dist/.tsbuildinfo']);
run([process.execPath, 'dist/cli/main.js', 'setup', '--quiet']);
run([process.execPath, 'scripts/fetch-ipsec-mb.js']);
if (forTests) run([process.execPath, 'dist/cli/main.js', 'setup', '--quiet'], { MPICC: 'mpicc.mpich' });
