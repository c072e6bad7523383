/** What `sealring tune` measured on one cluster. docs/simulation.md describes the file. */

import { statSync } from 'node:fs';
import { configPath } from '../../../common/config-path.js';
import { SealringError } from '../../../common/errors.js';
import { readTextFile } from '../../../common/text-file.js';
import { ALGORITHMS } from '../algorithms/index.js';
import type { Hockney, Parameters } from '../plan/parameters.js';
import type { Collective } from '../plan/steps.js';
import type { Topology } from '../plan/topology.js';

export const PROFILE_VERSION = 1;

export interface Timing {
  readonly bytes: number;
  /** By algorithm. */
  readonly microseconds: Readonly<Record<string, number>>;
}

export interface Profile {
  readonly version: typeof PROFILE_VERSION;
  /** The host of each rank. */
  readonly hostOf: readonly number[];
  readonly rails: number;
  readonly parameters: Parameters;
  /** By rising size. */
  readonly timings: Readonly<Partial<Record<Collective, readonly Timing[]>>>;
  /** The best share for MHA-intra, by rising size. */
  readonly offload: readonly { readonly bytes: number; readonly share: number }[];
}

/** Where `tune` writes and `init` looks, unless they are told otherwise. */
export function defaultProfilePath(): string {
  return configPath('profile.json');
}

function refuse(field: string, expected: string, value: unknown): never {
  const found = value === undefined ? 'missing' : JSON.stringify(value).slice(0, 40);
  throw new SealringError('ERR_CONFIG', `${field} should be ${expected}, but is ${found}`);
}

function object(value: unknown, field: string): Record<string, unknown> {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) refuse(field, 'an object', value);
  return value as Record<string, unknown>;
}

function list<T>(value: unknown, field: string, parse: (item: unknown, field: string) => T): T[] {
  if (!Array.isArray(value)) refuse(field, 'a list', value);
  return value.map((item, i) => parse(item, `${field}[${i}]`));
}

const numberThat =
  (expected: string, holds: (n: number) => boolean) =>
  (value: unknown, field: string): number =>
    typeof value === 'number' && Number.isFinite(value) && holds(value) ? value : refuse(field, expected, value);
const positive = numberThat('a number above 0', (n) => n > 0);
const duration = numberThat('a number of at least 0', (n) => n >= 0);
const index = numberThat('a whole number of at least 0', (n) => Number.isInteger(n) && n >= 0);
const fraction = numberThat('a number from 0 to 1', (n) => n >= 0 && n <= 1);

function bySize<T>(value: unknown, field: string, parse: (row: Record<string, unknown>, field: string) => T) {
  let previous = 0;
  return list(value, field, (item, at) => {
    const row = object(item, at);
    previous = numberThat(`a size above ${previous}`, (n) => n > previous)(row.bytes, `${at}.bytes`);
    return { bytes: previous, ...parse(row, at) };
  });
}

function parseParameters(value: unknown): Parameters {
  const fields = object(value, 'parameters');
  const hockney = (name: string): Hockney => {
    const { latency, bandwidth } = object(fields[name], `parameters.${name}`);
    return {
      latency: duration(latency, `parameters.${name}.latency`),
      bandwidth: positive(bandwidth, `parameters.${name}.bandwidth`),
    };
  };
  return {
    network: hockney('network'),
    messaging: hockney('messaging'),
    sharedMemory: hockney('sharedMemory'),
    cipher: hockney('cipher'),
    reduction: hockney('reduction'),
    hostBandwidth: positive(fields.hostBandwidth, 'parameters.hostBandwidth'),
    contextSwitch: duration(fields.contextSwitch, 'parameters.contextSwitch'),
    rdma: typeof fields.rdma === 'boolean' ? fields.rdma : refuse('parameters.rdma', 'true or false', fields.rdma),
  };
}

function parseTimings(collective: string, value: unknown): Timing[] {
  if (!Object.hasOwn(ALGORITHMS, collective)) refuse('a key of timings', 'a collective', collective);
  const names = ALGORITHMS[collective as Collective].map(({ name }) => name);
  return bySize(value, `timings.${collective}`, (row, at) => {
    const times = Object.entries(object(row.microseconds, `${at}.microseconds`)).map(([name, time]) => {
      if (!names.includes(name)) refuse(`a key of ${at}.microseconds`, `one of ${names.join(', ')}`, name);
      return [name, positive(time, `${at}.microseconds.${name}`)] as const;
    });
    return { microseconds: Object.fromEntries(times) };
  });
}

/** Checks parsed JSON. Throws ERR_CONFIG, naming the field at fault. */
export function parseProfile(value: unknown): Profile {
  const fields = object(value, 'a profile');
  if (fields.version !== PROFILE_VERSION) refuse('version', String(PROFILE_VERSION), fields.version);
  if (Array.isArray(fields.hostOf) && fields.hostOf.length === 0) refuse('hostOf', 'a list of ranks', fields.hostOf);
  const timings = Object.entries(object(fields.timings, 'timings'));
  return {
    version: PROFILE_VERSION,
    hostOf: list(fields.hostOf, 'hostOf', index),
    rails: index(fields.rails, 'rails'),
    parameters: parseParameters(fields.parameters),
    timings: Object.fromEntries(timings.map(([collective, rows]) => [collective, parseTimings(collective, rows)])),
    offload: bySize(fields.offload, 'offload', (row, at) => ({ share: fraction(row.share, `${at}.share`) })),
  };
}

/** Reads a profile in any usual encoding. Throws ERR_CONFIG, naming the file and the field at fault. */
export function loadProfile(path: string): Profile {
  try {
    if (!statSync(path).isFile()) throw new Error('it is not a file');
    return parseProfile(JSON.parse(readTextFile(path)));
  } catch (cause) {
    const reason = (cause as Error).message.replace(/\p{Cc}+/gu, ' ');
    const message = `cannot use the profile ${path}: ${reason}. \`sealring tune\` writes a new one`;
    throw new SealringError('ERR_CONFIG', message, { cause });
  }
}

/** Whether the profile was measured with these ranks on these hosts, and as many rails. */
export function profileFits(profile: Profile, topology: Topology, rails: number): boolean {
  return (
    profile.rails === rails &&
    profile.hostOf.length === topology.size &&
    profile.hostOf.every((host, rank) => host === topology.hostOf[rank])
  );
}
