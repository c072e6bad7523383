/** The options of `init`, completed from the environment and checked. */

import { LOG_LEVELS } from '../../common/log.js';
import { optionCheck } from '../../common/options.js';
import type { Cipher, InitOptions, LogLevel, RailPolicy } from '../api.js';
import { isPort, parseAddress } from '../links/address.js';
import { CIPHER_LIBRARIES, CIPHERS, type CipherLibrary } from '../native/addon.js';
import { bytes, choice, flag, type Kind, number, path, read, seconds } from '../options/kinds.js';
import { findIdentity } from '../transport/identity.js';
import type { TransportSettings } from '../transport/settings.js';

export interface Settings extends TransportSettings {
  readonly cipher: Cipher;
  /** The fastest one, unless set. */
  readonly cipherLibrary: CipherLibrary | undefined;
  readonly timeout: number;
  /** Infinite when stall warnings are off. */
  readonly stallWarning: number;
  readonly fusionThreshold: number;
  readonly cycleTime: number;
  readonly timeline: string | undefined;
  readonly logLevel: LogLevel;
  readonly profile: string | undefined;
  readonly offloadShare: number | undefined;
  readonly keyLifetimeBytes: number;
}

const horovodLevels = { trace: 'debug', warning: 'warn', fatal: 'error' } as const;

const checkOptions = optionCheck<InitOptions>(
  'init',
  [
    'keyFile',
    'cipher',
    'rails',
    'railPolicy',
    'timeout',
    'stallWarning',
    'fusionThreshold',
    'cycleTime',
    'deterministic',
    'timeline',
    'logLevel',
    'profile',
    'offloadShare',
    'rendezvous',
    'rank',
    'size',
    'port',
    'startTimeout',
  ],
  { strict: true },
);

function readCipherLibrary(): CipherLibrary | undefined {
  // `vaes` is a released name, and means the fastest.
  const name = read(choice([...CIPHER_LIBRARIES, 'vaes'] as const), undefined, 'SEALRING_CIPHER_LIBRARY');
  return name === 'vaes' ? undefined : name;
}

/** Options come first. What they leave open comes from the launcher's or scheduler's variables. */
function readSeat(options: InitOptions): Pick<Settings, 'rendezvous' | 'rank' | 'size'> {
  const address: Kind<string> = { ...path, expected: 'host:port', accepts: (text) => parseAddress(text) !== undefined };
  const from = (least: number): Kind<number> =>
    number(`a whole number from ${least}`, (value) => Number.isInteger(value) && value >= least && value < 2 ** 24);
  const identity = findIdentity();
  const seat = identity && 'seat' in identity ? identity.seat() : undefined;
  const text = read(address, ['rendezvous', options.rendezvous]);
  const rendezvous = text ? parseAddress(text) : seat?.rendezvous;
  const variable = (name: string): string[] => (text && !seat ? [name] : []);
  const rank = read(from(0), ['rank', options.rank], ...variable('SEALRING_RANK')) ?? seat?.rank;
  const size = read(from(1), ['size', options.size], ...variable('SEALRING_SIZE')) ?? seat?.size;
  if (!rendezvous && (rank !== undefined || size !== undefined)) throw new TypeError('rank and size need a rendezvous');
  if (options.rank !== undefined && options.size !== undefined && options.rank >= options.size) {
    throw new RangeError(`rank must be below the size, ${options.size}, not ${options.rank}`);
  }
  return { rendezvous, rank, size };
}

function readRails(option: InitOptions['rails']): Settings['rails'] {
  const kind: Kind<string> = {
    ...path,
    expected: 'auto, mpi, tcp or a list of devices',
    accepts: (value) => /[^\s,]/.test(value),
  };
  const text = read(kind, ['rails', Array.isArray(option) ? option.join() : option], 'SEALRING_RAILS') ?? 'auto';
  return text === 'auto' || text === 'mpi' || text === 'tcp'
    ? text
    : [...new Set(text.split(/[\s,]+/).filter(Boolean))];
}

export function resolveSettings(options: InitOptions = {}): Settings {
  if (typeof options !== 'object' || options === null) throw new TypeError('the options of init must be an object');
  checkOptions(options);
  const option = (name: keyof InitOptions): [string, unknown] => [name, options[name]];
  // To Horovod, 0 means never.
  const horovodTimeout =
    Number(process.env.HOROVOD_STALL_SHUTDOWN_TIME_SECONDS) === 0 ? [] : ['HOROVOD_STALL_SHUTDOWN_TIME_SECONDS'];
  const timeout = read(seconds, option('timeout'), 'SEALRING_TIMEOUT', ...horovodTimeout) ?? 600;
  const unwarned = read(flag, undefined, 'HOROVOD_STALL_CHECK_DISABLE');
  return {
    ...readSeat(options),
    port: read(number('a port from 1 to 65535', isPort), option('port'), 'SEALRING_PORT'),
    startTimeout: read(seconds, option('startTimeout'), 'SEALRING_START_TIMEOUT') ?? 600,
    heartbeatTimeout: read(seconds, undefined, 'SEALRING_HEARTBEAT_TIMEOUT') ?? 8,
    tcpCongestion: read(path, undefined, 'SEALRING_TCP_CONGESTION')?.toLowerCase(),
    keyFile: read(path, option('keyFile'), 'SEALRING_KEY_FILE'),
    cipher: read(choice(CIPHERS), option('cipher'), 'SEALRING_CIPHER') ?? 'aes-256-gcm',
    cipherLibrary: readCipherLibrary(),
    rails: readRails(options.rails),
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
}
