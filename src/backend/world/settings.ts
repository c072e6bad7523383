/** The options of `init`, completed from the environment and checked. */

import { SealringError } from '../../common/errors.js';
import { LOG_LEVELS } from '../../common/log.js';
import type { Cipher, InitOptions, LogLevel, RailPolicy } from '../api.js';
import { CIPHER_LIBRARIES, CIPHERS, type CipherLibrary } from '../native/addon.js';

export interface Settings {
  readonly keyFile: string | undefined;
  readonly cipher: Cipher;
  /** The fastest one, unless set. */
  readonly cipherLibrary: CipherLibrary | undefined;
  readonly rails: 'auto' | 'mpi' | readonly string[];
  readonly railPolicy: RailPolicy;
  readonly timeout: number;
  /** Infinite when stall warnings are off. */
  readonly stallWarning: number;
  readonly fusionThreshold: number;
  readonly cycleTime: number;
  readonly deterministic: boolean;
  readonly timeline: string | undefined;
  readonly logLevel: LogLevel;
  readonly profile: string | undefined;
  readonly offloadShare: number | undefined;
  readonly segmentBytes: number | undefined;
  readonly keyLifetimeBytes: number;
}

/** How one setting is read. `fromText` serves variables, and its result is checked like an option. */
interface Kind<T> {
  readonly expected: string;
  readonly type: 'string' | 'number' | 'boolean';
  fromText(text: string): unknown;
  accepts(value: T): boolean;
}

const path: Kind<string> = {
  expected: 'a path',
  type: 'string',
  fromText: (text) => text,
  accepts: (value) => value !== '',
};

const flag: Kind<boolean> = {
  expected: 'true or false',
  type: 'boolean',
  fromText: (text) => (/^(1|true|on|yes)$/i.test(text) ? true : /^(0|false|off|no)$/i.test(text) ? false : text),
  accepts: () => true,
};

function number(expected: string, accepts: (value: number) => boolean): Kind<number> {
  return { expected, type: 'number', fromText: Number, accepts };
}

function choice<T extends string>(choices: readonly T[], aliases: Record<string, T> = {}): Kind<T> {
  return {
    expected: `one of ${choices.join(', ')}`,
    type: 'string',
    fromText: (text) => aliases[text.toLowerCase()] ?? text.toLowerCase(),
    accepts: (value) => choices.includes(value),
  };
}

const seconds = number('a number of seconds above 0', (value) => value > 0);
const bytes = number('a whole number of bytes', (value) => Number.isSafeInteger(value) && value >= 0);
const horovodLevels = { trace: 'debug', warning: 'warn', fatal: 'error' } as const;

function read<T>(
  kind: Kind<T>,
  option: [name: string, value: unknown] | undefined,
  ...variables: string[]
): T | undefined {
  const fits = (value: unknown): value is T => typeof value === kind.type && kind.accepts(value as T);
  if (option?.[1] !== undefined) {
    const [name, value] = option;
    if (fits(value)) return value;
    throw new (typeof value === kind.type ? RangeError : TypeError)(
      `${name} must be ${kind.expected}, not ${String(value)}`,
    );
  }
  for (const variable of variables) {
    const text = process.env[variable]?.trim();
    if (!text) continue;
    const value = kind.fromText(text);
    if (fits(value)) return value;
    throw new SealringError('ERR_CONFIG', `${variable} must be ${kind.expected}, not ${text}`);
  }
  return undefined;
}

function readRails(option: InitOptions['rails']): Settings['rails'] {
  const kind: Kind<string> = {
    ...path,
    expected: 'auto, mpi or a list of devices',
    accepts: (value) => /[^\s,]/.test(value),
  };
  const text = read(kind, ['rails', Array.isArray(option) ? option.join() : option], 'SEALRING_RAILS') ?? 'auto';
  return text === 'auto' || text === 'mpi' ? text : [...new Set(text.split(/[\s,]+/).filter(Boolean))];
}

export function resolveSettings(options: InitOptions = {}): Settings {
  if (typeof options !== 'object' || options === null) throw new TypeError('the options of init must be an object');
  const known = new Set<string>();
  const option = (name: keyof InitOptions): [string, unknown] => [known.add(name) && name, options[name]];
  // To Horovod, 0 means never.
  const horovodTimeout =
    Number(process.env.HOROVOD_STALL_SHUTDOWN_TIME_SECONDS) === 0 ? [] : ['HOROVOD_STALL_SHUTDOWN_TIME_SECONDS'];
  const timeout = read(seconds, option('timeout'), 'SEALRING_TIMEOUT', ...horovodTimeout) ?? 600;
  const unwarned = read(flag, undefined, 'HOROVOD_STALL_CHECK_DISABLE');
  const settings: Settings = {
    keyFile: read(path, option('keyFile'), 'SEALRING_KEY_FILE'),
    cipher: read(choice(CIPHERS), option('cipher'), 'SEALRING_CIPHER') ?? 'aes-256-gcm',
    cipherLibrary: read(choice(CIPHER_LIBRARIES), undefined, 'SEALRING_CIPHER_LIBRARY'),
    rails: readRails(option('rails')[1] as InitOptions['rails']),
    railPolicy: read(choice<RailPolicy>(['share', 'bind']), option('railPolicy'), 'SEALRING_RAIL_POLICY') ?? 'share',
    timeout,
    stallWarning:
      read(seconds, option('stallWarning'), 'SEALRING_STALL_WARNING', 'HOROVOD_STALL_CHECK_TIME_SECONDS') ??
      (unwarned ? Number.POSITIVE_INFINITY : Math.min(60, timeout / 2)),
    fusionThreshold:
      read(bytes, option('fusionThreshold'), 'SEALRING_FUSION_THRESHOLD', 'HOROVOD_FUSION_THRESHOLD') ?? 4 * 2 ** 20,
    cycleTime:
      read(
        number('a number of milliseconds', (value) => value >= 0 && value < 2 ** 31),
        option('cycleTime'),
        'SEALRING_CYCLE_TIME',
        'HOROVOD_CYCLE_TIME',
      ) ?? 0,
    deterministic: read(flag, option('deterministic'), 'SEALRING_DETERMINISTIC') ?? false,
    timeline: read(path, option('timeline'), 'SEALRING_TIMELINE', 'HOROVOD_TIMELINE'),
    logLevel:
      read(choice(LOG_LEVELS, horovodLevels), option('logLevel'), 'SEALRING_LOG_LEVEL', 'HOROVOD_LOG_LEVEL') ?? 'warn',
    profile: read(path, option('profile'), 'SEALRING_PROFILE'),
    offloadShare: read(
      number('a number from 0 to 1', (value) => value >= 0 && value <= 1),
      option('offloadShare'),
      'SEALRING_OFFLOAD_SHARE',
    ),
    segmentBytes: read(
      number('a multiple of 64 from 1024 to 1048576', (value) => value % 64 === 0 && value >= 1024 && value <= 2 ** 20),
      undefined,
      'SEALRING_SEGMENT_BYTES',
    ),
    keyLifetimeBytes:
      read(
        number('a whole number of bytes up to 2^36', (value) => bytes.accepts(value) && value <= 2 ** 36),
        undefined,
        'SEALRING_KEY_LIFETIME_BYTES',
      ) ?? 2 ** 36,
  };
  const unknown = Object.keys(options).find((name) => !known.has(name));
  if (unknown) throw new TypeError(`init has no option ${unknown}; it has ${[...known].sort().join(', ')}`);
  return settings;
}
