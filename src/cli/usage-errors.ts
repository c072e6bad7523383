import type { AddHelpTextContext, Command } from 'commander';
import { nearest } from './arguments.js';

const bare = (flag: string): string => flag.replace(/^-+/, '');

/** Commander suggests nothing for a flag with one dash, as in mpirun's `-n`, `-np2` or `-emulate`. */
function flagMeant(typed: string, command: Command): string | undefined {
  const shown = command.options.filter((option) => !option.hidden);
  const flags = [...shown.flatMap(({ short }) => short ?? []), ...shown.flatMap(({ long }) => long ?? [])];
  const names = flags.map(bare);
  const name = bare(typed).replace(/=.*|\d+$/, '');
  if (!name) return undefined;
  // Any short name is near any other.
  const match =
    [name, ...names.filter((each) => each.startsWith(name))].find((each) => names.includes(each)) ??
    (name.length > 3 ? nearest(name, names) : undefined);
  return flags.find((flag) => bare(flag) === match);
}

/** Commander answers `help trian` with the whole help, and no word of why. */
function refuseUnknownHelpTopics(command: Command): void {
  command.on('beforeHelp', ({ error }: AddHelpTextContext) => {
    const [first, topic] = command.args;
    if (!error || first !== 'help' || topic === 'help') return;
    const names = command.commands.map((each) => each.name());
    const meant = nearest(topic, names);
    command.error(`unknown command '${topic}'${meant ? ` (Did you mean ${meant}?)` : ''}`);
  });
}

/** Makes commander's errors, in `command` and all below it, one line each. */
export function reportUsageInOneLine(command: Command): void {
  command.configureOutput({
    outputError(message, write) {
      const line = message
        .trim()
        .replace(/^error: /, '')
        .replace(/\s*\n\s*/g, ' ');
      const typed = /^unknown option '(.*)'$/.exec(line)?.[1];
      const meant = typed && flagMeant(typed, command);
      write(`sealring: ${line}${meant ? ` (Did you mean ${meant}?)` : ''}\n`);
    },
  });
  if (command.commands.length > 0) refuseUnknownHelpTopics(command);
  command.commands.forEach(reportUsageInOneLine);
}
