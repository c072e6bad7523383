/** Reads horovodrun's `--config-file`, in which each entry stands for a flag. */
import type { Command } from 'commander';
import { parse } from 'yaml';
import { badFile } from '../common/file-errors.js';
import { readTextFile } from '../common/text-file.js';

/** What each section puts before its keys to make a flag. */
const PREFIXES = new Map([
  ['params', '--'],
  ['library_options', '--'],
  ['autotune', '--autotune-'],
  ['timeline', '--timeline-'],
  ['stall_check', '--stall-check-'],
  ['logging', '--log-'],
]);

interface Entry {
  /** As in `params.cycle_time_ms`. */
  name: string;
  flag?: string;
  value: unknown;
}

const isSection = (value: unknown): value is object => typeof value === 'object' && !Array.isArray(value);

function readEntries(file: string): Entry[] {
  const text = readTextFile(file);
  let config: unknown;
  try {
    // Horovod reads YAML 1.1, in which `yes` and `off` are booleans.
    config = parse(text, { version: '1.1' }) ?? {};
  } catch (error) {
    throw badFile(file, `is not valid YAML: ${(error as Error).message.split(/:?\n/)[0]}`);
  }
  if (!isSection(config)) throw badFile(file, 'must hold sections such as `params:`');
  return Object.entries(config).flatMap(([section, content]): Entry[] => {
    if (section === 'controller') return [{ name: section, flag: '--launcher', value: controller(content) }];
    const prefix = PREFIXES.get(section);
    if (!prefix || !isSection(content)) return [{ name: section, value: content }];
    return Object.entries(content ?? {}).map(([key, value]) => ({
      name: `${section}.${key}`,
      flag: key === 'enabled' ? prefix.slice(0, -1) : prefix + key.replaceAll('_', '-'),
      value,
    }));
  });
}

function controller(name: unknown): unknown {
  return typeof name === 'string' ? name.toLowerCase().replace(/^gloo$/, 'direct') : name;
}

/** Sets the flags that the file names and the command line does not. Returns a line for each entry that it ignores. */
export function applyConfigFile(command: Command, file: string): string[] {
  const optionOf = (flag?: string) => command.options.find(({ long }) => flag && long === flag);
  const isGiven = (flag: string): boolean =>
    command.getOptionValue(optionOf(flag)?.attributeName() ?? '') !== undefined;
  return readEntries(file).flatMap(({ name, flag, value }) => {
    const option = optionOf(flag);
    if (value === null) return [];
    if (!flag || !option) return [`${file}: ${name} does nothing here: it is not a setting that Sealring knows`];
    const opposite = flag.replace('--', '--no-');
    if ([flag, opposite, ...(flag === '--launcher' ? ['--gloo', '--mpi'] : [])].some(isGiven)) return [];
    try {
      if (typeof value === 'object' || option.required === (typeof value === 'boolean')) {
        throw new TypeError(`Expected ${option.required ? 'a number or a name' : 'true or false'}.`);
      }
      const meant = value === false ? optionOf(opposite) : option;
      const setting = option.required ? (option.parseArg?.(String(value), undefined) ?? String(value)) : true;
      if (meant) command.setOptionValueWithSource(meant.attributeName(), setting, 'config');
    } catch (error) {
      throw badFile(file, `${name} is ${JSON.stringify(value)}. ${(error as Error).message}`);
    }
    return [];
  });
}
