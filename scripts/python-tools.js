// Finds PyTorch for the tests and Ruff for the lint, and installs them from conda-forge into .tools/ with micromamba.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const TOOLS = fileURLToPath(new URL('../.tools', import.meta.url));
const PACKAGES = {
  // Beside a later Python, onnx would hold PyTorch back.
  pytorch: ['python=3.11', 'pytorch-cpu=2.13', 'torchvision', 'onnx', 'safetensors'],
  ruff: ['ruff=0.16'],
};
/** Importing them would take seconds. */
const HAS_PYTORCH = `from importlib.metadata import version
for name in ("torchvision", "onnx", "safetensors"): version(name)
assert [int(part) for part in version("torch").split(".")[:2]] >= [2, 6]`;

export const HOW_TO_GET_PYTORCH =
  'install micromamba, or set SEALRING_TEST_PYTHON to a Python with PyTorch 2.6 or later, torchvision, onnx and safetensors';

const stampOf = (tool) => join(TOOLS, tool, '.sealring-packages');
const isInstalled = (tool) => existsSync(stampOf(tool)) && readFileSync(stampOf(tool), 'utf8') === `${PACKAGES[tool]}`;
const succeeds = (program, ...args) => spawnSync(program, args, { stdio: 'ignore' }).status === 0;

/** Does nothing without micromamba. @param {keyof typeof PACKAGES} tool @param {(line: string) => void} log */
export function installTool(tool, log) {
  if (isInstalled(tool) || !succeeds('micromamba', '--version')) return;
  log(`installing ${PACKAGES[tool].join(', ')} from conda-forge`);
  const prefix = join(TOOLS, tool);
  rmSync(prefix, { recursive: true, force: true });
  const flags = ['--yes', '--quiet', '--prefix', prefix, '--override-channels', '--channel', 'conda-forge'];
  const { status } = spawnSync('micromamba', ['create', ...flags, ...PACKAGES[tool]], { stdio: ['ignore', 2, 2] });
  if (status === 0) writeFileSync(stampOf(tool), `${PACKAGES[tool]}`);
}

/** The Python with which tests run PyTorch, if there is one. */
export function findTestPython() {
  if (process.env.SEALRING_TEST_PYTHON) return process.env.SEALRING_TEST_PYTHON;
  if (isInstalled('pytorch')) return join(TOOLS, 'pytorch/bin/python');
  const program = `${HAS_PYTORCH}\nimport sys; print(sys.executable)`;
  return ['python3', 'python']
    .map((python) => spawnSync(python, ['-c', program], { encoding: 'utf8' }))
    .find(({ status }) => status === 0)
    ?.stdout.trim();
}

export function findRuff() {
  return isInstalled('ruff') ? join(TOOLS, 'ruff/bin/ruff') : ['ruff'].find((ruff) => succeeds(ruff, '--version'));
}
