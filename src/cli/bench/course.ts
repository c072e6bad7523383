/** The steps that the `bench` commands share: check the output, start the job, measure, publish. */

import { fileURLToPath } from 'node:url';
import type { Communicator } from '../../backend/index.js';
import type { Contender } from '../../bench/contenders.js';
import type { Measurement } from '../../bench/results/schema.js';
import { writeOutput } from '../../common/output-file.js';
import type { LaunchFlags } from '../launch-flags.js';
import { relaunch } from '../relaunch.js';
import type { ComparisonFlags, OutputFlags } from './flags.js';

/** The start of a command line that runs this same program. */
export const SEALRING = [process.execPath, fileURLToPath(new URL('../main.js', import.meta.url))];

export function progress(message: string): void {
  process.stderr.write(`${message}\n`);
}

/** The files that a measuring command reads, and must therefore not write. */
export function inputsOf(flags: LaunchFlags & { profile?: string }): Record<string, string | undefined> {
  return {
    'the host file': flags.hostfile,
    'the ssh identity': flags.sshIdentityFile,
    'the timeline': flags.timelineFilename,
    'the key file': process.env.SEALRING_KEY_FILE,
    'the profile': flags.profile ?? process.env.SEALRING_PROFILE,
  };
}

/** Refuses an unusable `--output` before anything is measured. */
export async function checkOutput(flags: OutputFlags & LaunchFlags): Promise<void> {
  if (flags.output === undefined) return;
  const { checkResultOutput, formatOfFile } = await import('../../bench/results/files.js');
  formatOfFile(flags.output);
  if (!flags.dryRun) checkResultOutput(flags.output, inputsOf(flags));
}

/** Prints the result and writes `--output`. In a job, call it on rank 0 only. */
export async function publish(measurement: Measurement, flags: OutputFlags, world?: Communicator): Promise<void> {
  const { describeEnvironment } = await import('../../bench/results/environment.js');
  const { RENDERERS } = await import('../../bench/results/render.js');
  const result = { ...measurement, environment: describeEnvironment(world) };
  const format = (['json', 'csv', 'markdown'] as const).find((name) => flags[name]) ?? 'text';
  await new Promise((resolve) => process.stdout.write(RENDERERS[format](result), resolve));
  if (flags.output === undefined) return;
  const { formatOfFile } = await import('../../bench/results/files.js');
  writeOutput(flags.output, RENDERERS[formatOfFile(flags.output)](result));
}

/** Starts the job if the flags ask for one. As a rank, measures every contender and publishes the result. */
export async function compare(
  flags: ComparisonFlags,
  measure: (world: Communicator, contenders: Contender[]) => Promise<Measurement>,
): Promise<void> {
  await checkOutput(flags);
  if (await relaunch(flags)) return;
  const { openContenders } = await import('../../bench/contenders.js');
  const { world, contenders } = await openContenders({ ...flags, algorithms: flags.algorithm });
  const measurement = await measure(world, contenders);
  if (world.rank !== 0) return;
  await publish(measurement, flags, world);
  const rows: object[] = 'rows' in measurement ? measurement.rows : [];
  if (rows.some((row) => 'wrong' in row && row.wrong !== 0)) throw new Error('some results were wrong');
}
