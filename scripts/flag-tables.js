// Writes the tables of docs/cli.md from the command line's own definitions. Run it after `npm run build`.
import { readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

export const PAGE = fileURLToPath(new URL('../docs/cli.md', import.meta.url));
const MARK = '<!-- scripts/flag-tables.js writes the rest. -->';

const cell = (text) => text.replace(/[|<*]/g, '\\$&');
const table = (head, rows) => [head, head.map(() => '---'), ...rows].map((row) => `| ${row.join(' | ')} |`).join('\n');
const shown = (command) => command.options.filter(({ hidden }) => !hidden);
const namesOf = (options) => options.map(({ long }) => `\`${long}\``).join(' ');

function flagTable(options) {
  const rows = options.map(({ flags, description, defaultValue, defaultValueDescription }) => {
    const usual = defaultValue === undefined ? '' : ` (default: ${defaultValueDescription ?? defaultValue})`;
    return [`\`${flags.replaceAll('|', '\\|')}\``, cell(description + usual)];
  });
  return table(['Flag', 'Meaning'], rows);
}

/** The page, with everything after the mark made afresh. */
export function renderPage(program) {
  const find = (parent, name) => parent.commands.find((command) => command.name() === name);
  const [train, bench] = [find(program, 'train'), find(program, 'bench')];
  const launchFlags = shown(find(program, 'doctor')).filter(({ long }) => long !== '--json');
  const isLaunchFlag = ({ flags, description }) =>
    launchFlags.some((other) => other.flags === flags && other.description === description);
  const own = (command) => shown(command).filter((option) => !isLaunchFlag(option));
  const launches = (command) => shown(command).filter(isLaunchFlag).length === launchFlags.length;
  const sweepFlags = own(find(bench, 'pingpong'));

  const row = (command, path = command.name()) => {
    const isSweep = sweepFlags.every(({ long }) => own(command).some((option) => option.long === long));
    const rest = own(command).filter(({ long }) => !isSweep || !sweepFlags.some((option) => option.long === long));
    const flags = command === train ? '[Below](#train)' : `${isSweep ? '[Sweeps](#sweeps) ' : ''}${namesOf(rest)}`;
    const operands = command.registeredArguments.map((argument) => ` ${argument.name().toUpperCase()}`).join('');
    return [`\`${path}${operands}\`${launches(command) ? '†' : ''}`, cell(command.description()), flags.trim()];
  };
  const commands = [
    ...program.commands.filter((command) => command !== bench).map((command) => row(command)),
    ...bench.commands.filter(launches).map((command) => row(command, `bench ${command.name()}`)),
  ];
  const studies = bench.commands.filter((command) => !launches(command)).map((command) => `\`${command.name()}\``);
  const sections = [
    table(['Command', 'Does', 'Flags'], commands),
    `These studies of \`bench\` make their own emulated hosts: ${studies.join(', ')}.`,
    `## Launch flags\n\n${flagTable(launchFlags)}`,
    `## Train\n\n${flagTable(own(train))}`,
    `## Sweeps\n\n${flagTable(sweepFlags)}`,
  ];
  return `${readFileSync(PAGE, 'utf8').split(MARK)[0]}${MARK}\n\n${sections.join('\n\n')}\n`;
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  writeFileSync(PAGE, renderPage((await import('../dist/cli/program.js')).program));
}
