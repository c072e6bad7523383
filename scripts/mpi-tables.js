// Writes the lists of docs/mpi-programs.md from the preload library's table. Run it after `npm run build`.
import { readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

export const PAGE = fileURLToPath(new URL('../docs/mpi-programs.md', import.meta.url));
const MARK = '<!-- scripts/mpi-tables.js writes the rest. -->';
const HEADINGS = {
  sealed: 'Sealed',
  refused: 'Refused between hosts',
  'no data': 'Left to MPI: no data of the program is sent',
};

/** The page, with everything after the mark made afresh. */
export function renderPage(table) {
  const rowOf = ({ title, rows }) => {
    const names = rows.flatMap(([list]) => list.split(' '));
    return `| ${title} | ${names.map((name) => `\`${name}\``).join(' ')} |`;
  };
  const sections = Object.entries(HEADINGS).map(([name, heading]) => {
    const rows = table.filter((topic) => topic.class === name).map(rowOf);
    return [`### ${heading}`, '', '| Topic | Functions |', '| --- | --- |', ...rows].join('\n');
  });
  return `${readFileSync(PAGE, 'utf8').split(MARK)[0]}${MARK}\n\n${sections.join('\n\n')}\n`;
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  writeFileSync(PAGE, renderPage((await import('../dist/setup/preload/table.js')).TABLE));
}
