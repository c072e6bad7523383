/** Runs the peers that are written with PyTorch, where it is installed. */

import { spawnSync } from 'node:child_process';
import { libexec } from '../../launch/index.js';
import type { Testbed } from '../testbed.js';
import type { JobRunner } from './job-runner.js';

const PYTHON = '/usr/bin/python3';
/** What Gloo needs on emulated hosts, and one thread a rank. */
export const GLOO_SETTINGS = {
  MASTER_ADDR: 'n0',
  MASTER_PORT: '29500',
  GLOO_SOCKET_IFNAME: 'rail0',
  OMP_NUM_THREADS: '1',
  OPENBLAS_NUM_THREADS: '1',
};

/** The version of a Python package, if it is installed. Importing it would take seconds. */
export function pythonPackage(name: 'torch' | 'torchvision', python = PYTHON): string | undefined {
  const program = `from importlib.metadata import version; print(version("${name}"))`;
  const { status, stdout } = spawnSync(python, ['-c', program], { encoding: 'utf8', timeout: 60_000 });
  return status === 0 ? stdout.trim() : undefined;
}

/** Runs a script of libexec/peers/ on every rank, and resolves to its standard output. */
export function runPyTorch(runner: JobRunner, testbed: Testbed, script: string, args: string[]): Promise<string> {
  runner.record('PyTorch', `${pythonPackage('torch')}, one thread a rank`);
  return runner.launch(testbed, [PYTHON, libexec(`peers/${script}`), ...args], {
    env: GLOO_SETTINGS,
    launcher: 'direct',
  });
}
