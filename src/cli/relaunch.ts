import { ELASTIC_FLAGS } from './elastic-flags.js';
import type { runJob } from './job.js';
import { backendSettings, type LaunchFlags } from './launch-flags.js';

const RELAUNCHED = 'SEALRING_RELAUNCHED';

/** Any of these asks for a new job. */
const JOB_FLAGS: readonly (keyof LaunchFlags)[] = [
  'numProc',
  'hosts',
  'hostfile',
  'launcher',
  'gloo',
  'mpi',
  'emulate',
  'emulateTcp',
  'emulateLatency',
  'emulateLoss',
  'emulateRails',
  'emulateRate',
  'emulateSharedCores',
  'sshPort',
  'sshIdentityFile',
  'networkInterfaces',
  'startTimeout',
  'maxRestarts',
  'outputFilename',
  'mpiArgs',
  'dryRun',
  ...ELASTIC_FLAGS,
];

/**
 * With launch flags, runs this same command line as a job, sets the exit code and returns true.
 * Otherwise returns false, and the caller goes on as a rank. `start` is for a caller that runs the job its own way.
 */
export async function relaunch(flags: LaunchFlags, start?: typeof runJob): Promise<boolean> {
  if (process.env[RELAUNCHED]) {
    delete process.env[RELAUNCHED];
    return false;
  }
  if (JOB_FLAGS.every((name) => flags[name] === undefined)) {
    Object.assign(process.env, backendSettings(flags));
    return false;
  }
  const job = await import('./job.js');
  job.buildForRanks(flags);
  const command = [process.execPath, ...process.execArgv, ...process.argv.slice(1)];
  await (start ?? job.runJob)(command, flags, { env: { [RELAUNCHED]: '1' }, explainsItself: true });
  return true;
}
