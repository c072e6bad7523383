/** The flags and the course of events that the `bench` commands share. */

import { fileURLToPath } from 'node:url';
import { type Command, Option } from 'commander';
import type { Comparison, Contender } from '../bench/contenders.js';
import type { Measurement } from '../bench/results/schema.js';
import type { Communicator } from '../index.js';
import { choice, integer, list } from './arguments.js';
import { addLaunchFlags, CIPHERS, type LaunchFlags, relaunch } from './launch-flags.js';

export interface OutputFlags {
  json?: boolean;
  csv?: boolean;
  markdown?: boolean;
  output?: string;
}

export interface ComparisonFlags extends LaunchFlags, OutputFlags, Omit<Comparison, 'algorithms'> {
  algorithm?: string[];
}

/** The start of a command line that runs this same program. */
export const SEALRING = [process.execPath, fileURLToPath(new URL('./main.js', import.meta.url))];

export function example(command: Command, line: string): Command {
  return command.addHelpText('after', `\nExample:\n  sealring bench ${command.name()} ${line}`);
}

export function progress(message: string): void {
  process.stderr.write(`${message}\n`);
}

export function addOutputFlags(command: Command): Command {
  return command
    .addOption(new Option('--json', 'print the result as JSON').conflicts(['csv', 'markdown']))
    .addOption(new Option('--csv', 'print it as CSV').conflicts('markdown'))
    .option('--markdown', 'print it as Markdown tables')
    .option('-o, --output <file>', 'also write it to a .json, .csv or .md file');
}

export function addComparisonFlags(command: Command, algorithms?: readonly string[]): Command {
  const railCounts = (text: string) => (text === 'all' ? text : list(integer(1))(text));
  if (algorithms) {
    const parse = (text: string) => (text === 'all' ? algorithms : list(choice(algorithms))(text));
    command.option('--algorithm <names>', `algorithms side by side, or all: ${algorithms.join(', ')}`, parse);
  }
  command
    .addOption(
      new Option('--ciphers <names>', `ciphers side by side: ${CIPHERS.join(', ')}`)
        .argParser(list(choice(CIPHERS)))
        .conflicts('cipher'),
    )
    .option('--rail-counts <counts>', 'numbers of rails side by side, as in 1,2,4, or all', railCounts)
    .option('--baseline', "also run MPI's own collectives, in plaintext");
  return addLaunchFlags(addOutputFlags(command));
}

/** Refuses an unusable `--output` before anything is measured. */
export async function checkOutput({ output }: OutputFlags): Promise<void> {
  if (output === undefined) return;
  const { formatOfFile, prepareOutput } = await import('../bench/results/files.js');
  formatOfFile(output);
  prepareOutput(output);
}

/** Prints the result and writes `--output`. In a job, call it on rank 0 only. */
export async function publish(measurement: Measurement, flags: OutputFlags, world?: Communicator): Promise<void> {
  const { describeEnvironment } = await import('../bench/results/environment.js');
  const { RENDERERS } = await import('../bench/results/render.js');
  const result = { ...measurement, environment: describeEnvironment(world) };
  const format = (['json', 'csv', 'markdown'] as const).find((name) => flags[name]) ?? 'text';
  await new Promise((resolve) => process.stdout.write(RENDERERS[format](result), resolve));
  if (flags.output === undefined) return;
  const { formatOfFile, writeOutput } = await import('../bench/results/files.js');
  writeOutput(flags.output, RENDERERS[formatOfFile(flags.output)](result));
}

/** Starts the job if the flags ask for one. As a rank, measures every contender and publishes the result. */
export async function compare(
  flags: ComparisonFlags,
  measure: (world: Communicator, contenders: Contender[]) => Promise<Measurement>,
): Promise<void> {
  await checkOutput(flags);
  if (await relaunch(flags)) return;
  const { openContenders } = await import('../bench/contenders.js');
  const { world, contenders } = await openContenders({ ...flags, algorithms: flags.algorithm });
  const measurement = await measure(world, contenders);
  if (world.rank !== 0) return;
  await publish(measurement, flags, world);
  const rows: object[] = 'rows' in measurement ? measurement.rows : [];
  if (rows.some((row) => 'wrong' in row && row.wrong !== 0)) throw new Error('some results were wrong');
}
