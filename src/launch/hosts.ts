import { isIPv6 } from 'node:net';
import { SealringError } from '../common/errors.js';
import { hostOfDestination } from './ssh.js';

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
const SETTING = /\s+([\w-]+)\s*=\s*(\S+)/g;
const ENTRY = new RegExp(String.raw`^(${DESTINATIONS.join('|')})(?:\s*:\s*(\d+))?((?:\s+[\w-]+\s*=\s*\S+)*)$`, 'iu');
const LOGIN = new RegExp(`^${USER}$`, 'u');
const MOST_SLOTS = 65536;

const isFromOneTo = (most: number) => (text: string) => /^\d+$/.test(text) && +text >= 1 && +text <= most;

/** What may follow a host, by the names that Open MPI and MPICH give it. */
const SETTINGS = [
  { meaning: 'slots', names: /^(slots|count|cpu)$/i, accepts: isFromOneTo(MOST_SLOTS) },
  {
    meaning: 'mostSlots',
    names: /^(max[-_](slots|count|cpu)|(slots|count|cpu)[-_]max)$/i,
    accepts: (text: string) => /^\d+$/.test(text),
  },
  { meaning: 'port', names: /^port$/i, accepts: isFromOneTo(65535) },
  { meaning: 'user', names: /^user([-_]?name)?$/i, accepts: (text: string) => LOGIN.test(`${text}@`) },
] as const;

/** Their settings that have no meaning here, each with the reason. */
const WITHOUT_EFFECT: readonly [names: RegExp, reason: string][] = [
  [/^ifhn$/i, 'ranks try every address of a host, unless --network-interfaces or --rails chooses'],
  [/^(binding|boards|sockets([-_]per[-_]board)?|cores([-_]per[-_]socket)?|cpu[-_]set)$/i, 'no rank is pinned'],
];

type HostSettings = Partial<Record<(typeof SETTINGS)[number]['meaning'], string>>;

/** Nothing, if a name is unknown or its value is wrong. */
function readSettings(text: string, notes?: Set<string>): HostSettings | undefined {
  const settings: HostSettings = {};
  for (const [, name, value] of text.matchAll(SETTING)) {
    const setting = SETTINGS.find(({ names }) => names.test(name));
    const reason = WITHOUT_EFFECT.find(([names]) => names.test(name))?.[1];
    if (reason) notes?.add(`${name}= does nothing here: ${reason}`);
    else if (setting?.accepts(value) && !settings[setting.meaning]) settings[setting.meaning] = value;
    else return undefined;
  }
  return settings;
}

/** The destination with the user and port of its settings. Only a URI can hold a port. */
function withLogin(destination: string, { user, port }: HostSettings): string {
  if (!user && !port) return destination;
  const isUri = destination.startsWith('ssh://');
  const host = hostOfDestination(destination);
  const login = user ?? /^(?:ssh:\/\/)?(.*)@/.exec(destination)?.[1];
  if (!port && !isUri) return `${login}@${host}`;
  const portPart = port ? `:${port}` : (/:\d+(?=\/?$)/.exec(destination)?.[0] ?? '');
  return `ssh://${login ? `${encodeURIComponent(login)}@` : ''}${isIPv6(host) ? `[${host}]` : host}${portPart}`;
}

interface EntryOptions {
  /** For an entry that gives no number. */
  defaultSlots?: number;
  /** Gains a line for each setting that does nothing here. */
  notes?: Set<string>;
}

/** Reads one ssh destination with its slots and other settings. `where` names its source in an error. */
export function parseHostEntry(
  entry: string,
  where: string,
  { defaultSlots = 1, notes }: EntryOptions = {},
): HostSlots {
  const match = ENTRY.exec(entry);
  const settings = match && readSettings(match[3], notes);
  const slots = Number(match?.[2] ?? settings?.slots ?? settings?.mostSlots ?? defaultSlots);
  if (!settings || (match[2] && settings.slots) || slots < 1 || slots > MOST_SLOTS) {
    throw new SealringError(
      'ERR_INPUT',
      `${where}: expected "host", "host:2" or "host slots=2" with 1 to ${MOST_SLOTS} slots, ` +
        `then any of max_slots=, port= and user=, got ${JSON.stringify(entry.slice(0, 80))}`,
    );
  }
  // Brackets part an IPv6 address from its slots. ssh takes them only in a URI.
  const name = match[1].startsWith('ssh://') ? match[1] : match[1].replace(/[[\]]/g, '');
  if (name === match[1] && !name.startsWith('ssh://') && name.includes(':') && !isIPv6(name.replace(/.*@/, ''))) {
    throw new SealringError('ERR_INPUT', `${where}: expected a host or an IPv6 address, got ${JSON.stringify(name)}`);
  }
  return { name: withLogin(name, settings), slots };
}

/** A host named several times gets the sum of its slots, as in a PBS node file. */
export function mergeHosts(entries: HostSlots[], source: string): HostSlots[] {
  if (entries.length === 0) throw new SealringError('ERR_INPUT', `${source} names no host`);
  const totals = new Map<string, number>();
  for (const { name, slots } of entries) totals.set(name, (totals.get(name) ?? 0) + slots);
  return [...totals].map(([name, slots]) => ({ name, slots }));
}

/** `a:2,b:2`, as after `-H`. */
export function parseHostList(list: string): HostSlots[] {
  const entries = list.split(',').map((entry) => entry.trim());
  return mergeHosts(
    entries.filter(Boolean).map((entry) => parseHostEntry(entry, '-H')),
    '-H',
  );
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
