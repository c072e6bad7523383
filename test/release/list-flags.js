// Preloaded into the command line, this prints its commands and flags as JSON in place of running it.
import { createRequire } from 'node:module';
import { SAMPLES } from './probes.js';

const { Command } = createRequire(process.argv[1])('commander');

/** Samples that the parser takes, and every name that it offers when it refuses a value. */
function valuesTaken({ parseArg }, wanted) {
  const refusal = (text) => {
    try {
      parseArg?.(text, undefined);
    } catch (error) {
      return error.message;
    }
  };
  const offered = /Choose from (.*)\./.exec(refusal('?') ?? '')?.[1].split(', ') ?? [];
  return [...new Set([...SAMPLES, ...offered, ...wanted])].filter((text) => !refusal(text));
}

function* flagsOf(command, path, wanted) {
  yield { command: path, flag: '', takes: 'nothing', values: [] };
  for (const [index, argument] of command.registeredArguments.entries()) {
    yield { command: path, flag: `argument ${index + 1}`, takes: 'a value', values: valuesTaken(argument, wanted) };
  }
  for (const option of command.options) {
    const takes = option.required ? 'a value' : option.optional ? 'a value or nothing' : 'nothing';
    const values = takes === 'nothing' ? [] : valuesTaken(option, wanted);
    for (const flag of [option.short, option.long].filter(Boolean)) yield { command: path, flag, takes, values };
  }
  for (const inner of command.commands) yield* flagsOf(inner, `${path} ${inner.name()}`, wanted);
}

Command.prototype.parseAsync = async function () {
  console.log(JSON.stringify([...flagsOf(this, 'sealring', process.argv.slice(2))]));
};
