import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';
import { writeKeyFile } from '../../src/backend/security/key-file.js';
import type { CommandResult } from '../support/command.js';

const folder = mkdtempSync(join(tmpdir(), 'sealring-jobs-'));
afterAll(() => rmSync(folder, { recursive: true }));

/** The one key of all jobs in a test file. */
export const KEY = { SEALRING_KEY_FILE: join(folder, 'key') };
writeKeyFile(KEY.SEALRING_KEY_FILE);

export const adding = (number: number, options = {}) => [
  process.execPath,
  'test/ranks/job-sum.js',
  String(number),
  JSON.stringify(options),
];

export const outcomesOf = ({ stdout }: CommandResult) =>
  (stdout.match(/\{.*\}$/gm) ?? []).map((line) => JSON.parse(line));

export const byHand = (rendezvous: string, rank: number, size = 2) => ({
  ...KEY,
  SEALRING_RENDEZVOUS: rendezvous,
  SEALRING_RANK: String(rank),
  SEALRING_SIZE: String(size),
});

export const byTorchrun = (rank: number, more = {}) => ({
  ...{ ...KEY, RANK: String(rank), WORLD_SIZE: '2', MASTER_ADDR: 'n0', MASTER_PORT: '29500' },
  ...more,
});

export const bySlurm = (task: number, id: string, more = {}) => {
  const [SLURM_JOB_ID, SLURM_STEP_ID] = id.split('.');
  const step = { SLURM_STEP_NUM_TASKS: '2', SLURM_STEP_NODELIST: 'n[0-1]', SLURM_PROCID: String(task) };
  return { ...KEY, SLURM_JOB_ID, SLURM_STEP_ID, ...step, ...more };
};
