/** A job as a table for a terminal: a line for each rank, and then the verdict. */

import { type AnsweredRank, hasAnswered, type JobStatus, type RankStatus } from './jobs.js';

/** Shows control characters as escapes, also those that reorder or break a line. */
export const printable = (text: string): string =>
  text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (letter) => `\\u{${letter.codePointAt(0)?.toString(16)}}`);

const sum = (numbers: readonly number[]): number => numbers.reduce((total, number) => total + number, 0);
const count = (number: number, noun: string): string => `${number} ${noun}${number === 1 ? '' : 's'}`;
const percent = (share: number): string => `${Math.round(100 * Math.min(1, Math.max(0, share)))} %`;

function scaled(amount: number, units: readonly string[]): string {
  const step = Math.min(units.length - 1, Math.max(0, Math.floor(Math.log10(amount) / 3)));
  const number = amount / 1000 ** step;
  return amount === 0 ? '0' : `${number.toFixed(number < 10 && step > 0 ? 1 : 0)} ${units[step]}`;
}

const bytes = (amount: number): string => scaled(amount, ['B', 'kB', 'MB', 'GB', 'TB']);

function duration(seconds: number): string {
  if (seconds < 120) return `${seconds.toFixed(seconds < 10 ? 1 : 0)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

const perSecond = ({ recent }: AnsweredRank, amount: number): number =>
  recent.seconds > 0 ? amount / recent.seconds : 0;

/** All paths to a peer give the same `waitingBytes`. */
function queuedBytes({ paths }: AnsweredRank): number {
  const waiting = new Map(paths.map(({ peer, waitingBytes }) => [peer, waitingBytes]));
  return sum([...waiting.values(), ...paths.map(({ unacknowledgedBytes }) => unacknowledgedBytes)]);
}

function roundTrip({ paths }: AnsweredRank): string {
  const longest = Math.max(0, ...paths.map(({ roundTripSeconds }) => roundTripSeconds));
  return longest === 0 ? '-' : scaled(1e6 * longest, ['µs', 'ms', 's']);
}

function activity(rank: RankStatus): string {
  if (!hasAnswered(rank)) return rank.state;
  if (rank.state !== 'running') return rank.state;
  const [wait] = rank.waits.toSorted((a, b) => b.seconds - a.seconds);
  const down = rank.paths.filter(({ state }) => state === 'down').map(({ name }) => name);
  const trouble = down.length > 0 ? `; ${[...new Set(down)].join(', ')} down` : '';
  if (!wait) return `outside calls${trouble}`;
  const call = wait.number === undefined ? wait.call : `${wait.call.split(/ of \d|,/)[0]} ${wait.number}`;
  const awaited = wait.awaits.length > 0 ? `, awaits rank ${wait.awaits.slice(0, 4).join(', ')}` : '';
  return `${duration(wait.seconds)} in ${call}${awaited}${trouble}`;
}

const NUMBERS: Record<string, (rank: AnsweredRank) => string> = {
  calls: ({ callsEnded }) => String(callsEnded),
  computing: (rank) => percent(1 - perSecond(rank, rank.recent.secondsInCalls)),
  sends: (rank) =>
    scaled(8 * perSecond(rank, sum(rank.paths.map(({ recent }) => recent.sentBytes))), [
      'bit/s',
      'kbit/s',
      'Mbit/s',
      'Gbit/s',
    ]),
  'backed up': (rank) =>
    percent(perSecond(rank, Math.max(0, ...rank.paths.map(({ recent }) => recent.backedUpSeconds)))),
  queue: (rank) => bytes(queuedBytes(rank)),
  'round trip': roundTrip,
  resent: ({ paths }) => bytes(sum(paths.map(({ resentBytes }) => resentBytes))),
  reconnects: ({ paths }) => String(sum(paths.map(({ reconnections }) => reconnections))),
};

function tableOf({ name, hosts, ranks, verdict }: JobStatus): string {
  // The ranks of one host exchange nothing over links.
  const columns = Object.entries(NUMBERS).slice(0, hosts.length > 1 ? undefined : 2);
  const rows = [
    ['rank', 'host', ...columns.map(([title]) => title), 'now'],
    ...ranks.map((rank) => [
      ...[String(rank.rank), rank.host],
      ...columns.map(([, cell]) => (hasAnswered(rank) ? cell(rank) : '-')),
      activity(rank),
    ]),
  ].map((row) => row.map(printable));
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => row[column].length)));
  const isText = (column: number): boolean => column === 1 || column === widths.length - 1;
  const lines = rows.map((row) =>
    row
      .map((cell, column) => (isText(column) ? cell.padEnd(widths[column]) : cell.padStart(widths[column])))
      .join('  ')
      .trimEnd(),
  );
  const first = ranks.find(hasAnswered);
  const age = first ? `, for ${duration(first.secondsInCalls + first.secondsOutsideCalls)}` : '';
  const title = `job ${name}: ${count(ranks.length, 'rank')} on ${count(hosts.length, 'host')}${age}`;
  return [printable(title), ...lines, printable(`verdict: ${verdict}`)].join('\n');
}

export const renderTables = (jobs: readonly JobStatus[]): string => jobs.map(tableOf).join('\n\n');
