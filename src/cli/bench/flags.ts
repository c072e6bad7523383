/** The flags that the `bench` commands share. */

import { type Command, Option } from 'commander';
import type { Comparison } from '../../bench/contenders.js';

import { CONGESTION_CONTROLS } from '../../launch/spec.js';
import { choice, integer, list, sizes } from '../arguments.js';
import { addLaunchFlags, CIPHERS, type LaunchFlags } from '../launch-flags.js';

export interface OutputFlags {
  json?: boolean;
  csv?: boolean;
  markdown?: boolean;
  output?: string;
}

export interface ComparisonFlags extends LaunchFlags, OutputFlags, Omit<Comparison, 'algorithms'> {
  algorithm?: string[];
}

export function example(command: Command, line: string): Command {
  return command.addHelpText('after', `\nExample:\n  sealring bench ${command.name()} ${line}`);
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

export function floats(bytes: number): number {
  if (bytes > 0 && bytes % 4 === 0) return bytes;
  throw new RangeError(`a size must hold a whole number of float32 elements, got ${bytes} bytes`);
}

export const floatSizes = (text: string): number[] => sizes(text).map(floats);

export function roundsOption(fallback: number): Option {
  return new Option('--rounds <n>', 'jobs of each contestant, in alternation').argParser(integer(1)).default(fallback);
}

/** The congestion control of a study's links. */
export function congestionOption(): Option {
  return new Option('--congestion <name>', 'TCP congestion control, the same for every contestant')
    .argParser(choice(CONGESTION_CONTROLS))
    .default('cubic');
}

/** The link between the two hosts of a study. */
export function addLinkFlags(command: Command, rate: string, latency?: string): Command {
  return command
    .option('--rate <rate>', 'speed of the link', rate)
    .option('--latency <time>', 'its delay one way, as in 25ms', latency)
    .addOption(congestionOption());
}

/** A flag that picks some of `names`, which its help lists. */
export function namesOption(
  flag: string,
  what: string,
  names: readonly string[],
  fallback: readonly string[] = names,
  { mayBeNone = false } = {},
): Option {
  const parse = (text: string): string[] =>
    mayBeNone && text === 'none' ? [] : [...new Set(list(choice(names))(text))];
  return new Option(`${flag} <names>`, `${what}: ${names.join(', ')}${mayBeNone ? ', or none' : ''}`)
    .argParser(parse)
    .default(fallback, fallback === names ? 'all' : fallback.join());
}
