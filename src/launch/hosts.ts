import { readFileSync } from 'node:fs';
import { isIPv6 } from 'node:net';
import { SealringError } from '../common/errors.js';
import { decodeText } from '../common/text-file.js';

export interface HostSlots {
  name: string;
  slots: number;
}

const USER = String.raw`(?:[\p{L}\p{N}_][\p{L}\p{N}_.@+\\-]*@)?`;
const NAME = String.raw`[\p{L}\p{N}_][\p{L}\p{N}_.+%=~/-]*`;
const IPV6 = String.raw`[\da-f]*:[\da-f]*:[\da-f:.]*(?:%[\w.-]+)?`;
// A destination becomes an argument of ssh, so it may not look like an option or hold shell syntax.
const DESTINATIONS = [
  String.raw`ssh://${USER}(?:[\w.-]+|\[${IPV6}\])(?::\d+)?/?`,
  String.raw`${USER}\[${IPV6}\]`,
  USER + NAME,
  USER + IPV6,
];
const SLOTS = String.raw`(?:\s*:\s*(\d+)|\s+slots\s*=\s*(\d+))?(?:\s+max[-_]slots\s*=\s*\d+)?`;
const ENTRY = new RegExp(`^(${DESTINATIONS.join('|')})${SLOTS}$`, 'iu');

/** Reads one ssh destination with its slots. `where` names its source in an error. */
export function parseHostEntry(entry: string, where: string): HostSlots {
  const match = ENTRY.exec(entry);
  const slots = Number(match?.[2] ?? match?.[3] ?? 1);
  if (!match || slots < 1 || slots > 65536) {
    throw new SealringError(
      'ERR_INPUT',
      `${where}: expected "host", "host:2" or "host slots=2" with 1 to 65536 slots, got ${JSON.stringify(entry.slice(0, 80))}`,
    );
  }
  // Brackets part an IPv6 address from its slots. ssh takes them only in a URI.
  const name = match[1].startsWith('ssh://') ? match[1] : match[1].replace(/[[\]]/g, '');
  if (name === match[1] && !name.startsWith('ssh://') && name.includes(':') && !isIPv6(name.replace(/.*@/, ''))) {
    throw new SealringError('ERR_INPUT', `${where}: expected a host or an IPv6 address, got ${JSON.stringify(name)}`);
  }
  return { name, slots };
}

/** A host named several times gets the sum of its slots, as in a PBS node file. */
function merge(entries: HostSlots[], source: string): HostSlots[] {
  if (entries.length === 0) throw new SealringError('ERR_INPUT', `${source} names no host`);
  const totals = new Map<string, number>();
  for (const { name, slots } of entries) totals.set(name, (totals.get(name) ?? 0) + slots);
  return [...totals].map(([name, slots]) => ({ name, slots }));
}

/** `a:2,b:2`, as after `-H`. */
export function parseHostList(list: string): HostSlots[] {
  const entries = list.split(',').map((entry) => entry.trim());
  return merge(
    entries.filter(Boolean).map((entry) => parseHostEntry(entry, '-H')),
    '-H',
  );
}

/** Reads the host files of Open MPI, MPICH and Horovod alike. */
export function readHostFile(file: string): HostSlots[] {
  let text: string;
  try {
    text = decodeText(readFileSync(file));
  } catch (cause) {
    throw new SealringError('ERR_INPUT', `cannot read the host file ${file}: ${(cause as Error).message}`, { cause });
  }
  const entries = text
    .split('\n')
    .map((line) => line.replace(/#.*/, '').trim())
    .flatMap((entry, index) => (entry ? [parseHostEntry(entry, `${file}, line ${index + 1}`)] : []));
  return merge(entries, file);
}

/** Fills the hosts' slots in order. Hosts that get no rank are left out. */
export function fillSlots(hosts: readonly HostSlots[], ranks?: number): { hosts: string[]; hostOfRank: number[] } {
  const slots = blocks(hosts.map((host) => host.slots));
  if (ranks !== undefined && ranks > slots.length) {
    throw new RangeError(`-np ${ranks} is more than the ${slots.length} slots of the hosts; give slots as host:N`);
  }
  const hostOfRank = slots.slice(0, ranks);
  return { hosts: hosts.slice(0, new Set(hostOfRank).size).map((host) => host.name), hostOfRank };
}

/** The host of each rank when host h holds `counts[h]` consecutive ranks. */
export function blocks(counts: readonly number[]): number[] {
  return counts.flatMap((count, host) => new Array<number>(count).fill(host));
}

/** Spreads ranks as evenly as they go; the first hosts take the remainder. */
export function spread(ranks: number, hosts: number): number[] {
  if (ranks < hosts) throw new RangeError(`${hosts} hosts need at least ${hosts} ranks, got -np ${ranks}`);
  const share = Math.floor(ranks / hosts);
  return blocks(Array.from({ length: hosts }, (_, host) => share + (host < ranks % hosts ? 1 : 0)));
}

/** The host of each rank for `2x4` (hosts × ranks on each) or `3+1+2` (ranks on each host). */
export function parseLayout(layout: string): number[] {
  const grid = /^([1-9]\d{0,3})[x×]([1-9]\d{0,3})$/.exec(layout);
  if (grid) return spread(Number(grid[1]) * Number(grid[2]), Number(grid[1]));
  if (/^[1-9]\d{0,3}(\+[1-9]\d{0,3})*$/.test(layout)) return blocks(layout.split('+').map(Number));
  throw new RangeError(`expected a layout such as 2x4 or 3+1+2, got ${JSON.stringify(layout)}`);
}
