// onnxruntime-node is an optional dependency: its install script downloads CUDA libraries, and where that fails npm
// drops the package. The CPU runtime is inside the package itself, so we then install it again without the script.
import { execFile } from 'node:child_process';
import { mkdtempSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { SealringError } from '../backend/errors.js';
import { buildOnce, type Log, logToStderr } from './workspace.js';

const NAME = 'onnxruntime-node';
const require = createRequire(import.meta.url);

async function install(folder: string, range: string): Promise<void> {
  const staging = mkdtempSync(`${folder}.`);
  try {
    writeFileSync(join(staging, 'package.json'), JSON.stringify({ private: true, dependencies: { [NAME]: range } }));
    const flags = ['--ignore-scripts', '--no-audit', '--no-fund', '--global=false', '--loglevel=error'];
    await promisify(execFile)('npm', ['install', '--prefix', staging, ...flags]);
    await promisify(execFile)('chmod', ['-R', 'a+rX', staging]);
    renameSync(staging, folder);
  } catch (cause) {
    const reason = ((cause as { stderr?: string }).stderr || (cause as Error).message).trim().split('\n')[0];
    const advice = `run \`ONNXRUNTIME_NODE_INSTALL=skip npm install ${NAME}\``;
    throw new SealringError('ERR_CONFIG', `cannot install ${NAME} (${reason}); ${advice}`, { cause });
  } finally {
    rmSync(staging, { recursive: true, force: true });
  }
}

/** The entry file of onnxruntime-node, which is installed first if need be. */
export async function locateOnnxRuntime(log: Log = logToStderr): Promise<string> {
  try {
    return require.resolve(NAME);
  } catch {
    const range: string = require('../../package.json').optionalDependencies[NAME];
    const folder = await buildOnce(`${NAME}-${range.replace(/[^\w.]/g, '')}`, (path) => {
      log(`installing the CPU runtime of ${NAME} into ${path} (once)`);
      return install(path, range);
    });
    return require.resolve(NAME, { paths: [folder] });
  }
}
