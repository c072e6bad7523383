// onnxruntime-node is an optional peer, because its install script downloads CUDA libraries and fails the whole install
// on a closed network. The CPU runtime is inside the package itself, so we install it on first use without the script.
import { execFile } from 'node:child_process';
import { chmodSync, mkdtempSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { SealringError } from '../common/errors.js';
import { buildOnce, findBuilt, type Log, logToStderr } from './workspace.js';

const NAME = 'onnxruntime-node';
const run = promisify(execFile);
const require = createRequire(import.meta.url);

async function install(folder: string, range: string): Promise<void> {
  const staging = mkdtempSync(`${folder}.`);
  try {
    writeFileSync(join(staging, 'package.json'), JSON.stringify({ private: true, dependencies: { [NAME]: range } }));
    const flags = ['--ignore-scripts', '--no-audit', '--no-fund', '--global=false', '--loglevel=error'];
    // The user's project may name a registry of its own, which npm would not see from the staging folder.
    const registry = (await run('npm', ['config', 'get', 'registry']).catch(() => undefined))?.stdout.trim();
    await run('npm', ['install', '--prefix', staging, ...flags, ...(registry ? ['--registry', registry] : [])]);
    chmodSync(staging, 0o755);
    renameSync(staging, folder);
  } catch (cause) {
    const reason = ((cause as { stderr?: string }).stderr || (cause as Error).message).trim().split('\n')[0];
    const advice = `run \`ONNXRUNTIME_NODE_INSTALL=skip npm install ${NAME}\``;
    throw new SealringError('ERR_CONFIG', `cannot install ${NAME} (${reason}); ${advice}`, { cause });
  } finally {
    rmSync(staging, { recursive: true, force: true });
  }
}

const RANGE: string = require('../../package.json').peerDependencies[NAME];
const FOLDER = `${NAME}-${RANGE.replace(/[^\w.]/g, '')}`;

/** The entry file of onnxruntime-node: the project's own copy, or else ours. */
export function findOnnxRuntime(): string | undefined {
  try {
    return require.resolve(NAME);
  } catch {
    const folder = findBuilt(FOLDER);
    return folder && require.resolve(NAME, { paths: [folder] });
  }
}

/** The same, installed first if need be. */
export async function locateOnnxRuntime(log: Log = logToStderr): Promise<string> {
  const found = findOnnxRuntime();
  if (found) return found;
  const folder = await buildOnce(FOLDER, (path) => {
    log(`installing the CPU runtime of ${NAME} into ${path} (once)`);
    return install(path, RANGE);
  });
  return require.resolve(NAME, { paths: [folder] });
}
