// Runs Ruff and Pyright, as pyproject.toml sets them up. `node scripts/setup.js --lint` installs what they need.
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { findRuff, findTestPython } from './python-tools.js';

const [ruff, python] = [findRuff(), findTestPython()];
if (!ruff || !python) {
  console.error('the lint needs Ruff and PyTorch: run `node scripts/setup.js --lint`');
  process.exit(1);
}
const cwd = fileURLToPath(new URL('..', import.meta.url));
const checks = [
  [ruff, 'check'],
  [ruff, 'format', '--check'],
  ['node_modules/.bin/pyright', '--pythonpath', python],
];
const statuses = checks.map(([program, ...args]) => spawnSync(program, args, { cwd, stdio: 'inherit' }).status);
process.exitCode = statuses.every((status) => status === 0) ? 0 : 1;
