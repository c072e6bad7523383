/**
 * Every setting of a world, declared once. An entry gives the type of the option, the check of its name and value, its
 * variables and its default. To add an option, add an entry here and a row to the table in docs/api.md.
 */

import { LOG_LEVELS } from '../../common/log.js';
import { bytes, choice, flag, type Kind, names, number, path, seconds, text, wholeNumber } from './kinds.js';
import { readVariables } from './read.js';

// The core and the handshake know a cipher or a library by its index in these lists.
export const CIPHERS = ['none', 'aes-128-gcm', 'aes-256-gcm'] as const;
export const CIPHER_LIBRARIES = ['openssl', 'ipsec-mb'] as const;
export const RAIL_POLICIES = ['share', 'bind'] as const;

export interface Declaration {
  readonly kind: Kind<unknown>;
  /** Read in this order when the option is not given. */
  readonly variables?: readonly string[];
  /** The default. A function is given the settings that are declared before this one. */
  readonly fallback?: string | number | boolean | ((earlier: { timeout: number }) => unknown);
  /** Ranks must agree on it, so all take rank 0's value. */
  readonly fromRankZero?: true;
}

const HOROVOD_LOG_LEVELS = { trace: 'debug', warning: 'warn', fatal: 'error' } as const;
const MOST_RANKS = 2 ** 24 - 1;

function defaultTimeout(): number {
  const variable = 'HOROVOD_STALL_SHUTDOWN_TIME_SECONDS';
  // Horovod's default is 0, for never, so that value says nothing about what the user wants.
  return (Number(process.env[variable]) === 0 ? undefined : readVariables(seconds, variable)) ?? 600;
}

const defaultStallWarning = ({ timeout }: { timeout: number }): number =>
  readVariables(flag, 'HOROVOD_STALL_CHECK_DISABLE') ? Number.POSITIVE_INFINITY : Math.min(60, timeout / 2);

/** The options of `init`. */
export const OPTIONS = {
  /** A file of 64 hexadecimal digits, the same on every host. */
  keyFile: { kind: path, variables: ['SEALRING_KEY_FILE'] },
  cipher: { kind: choice(CIPHERS), variables: ['SEALRING_CIPHER'], fallback: 'aes-256-gcm' },
  /** `auto`, `mpi`, `tcp`, or device names. */
  rails: { kind: names('auto, mpi, tcp or a list of devices'), variables: ['SEALRING_RAILS'], fallback: 'auto' },
  railPolicy: { kind: choice(RAIL_POLICIES), variables: ['SEALRING_RAIL_POLICY'], fallback: 'share' },
  /** Seconds without progress after which a call fails. */
  timeout: { kind: seconds, variables: ['SEALRING_TIMEOUT'], fallback: defaultTimeout },
  /** Seconds without progress after which a call warns. */
  stallWarning: {
    kind: seconds,
    variables: ['SEALRING_STALL_WARNING', 'HOROVOD_STALL_CHECK_TIME_SECONDS'],
    fallback: defaultStallWarning,
  },
  /** The most bytes of small arrays that are packed into one transfer. */
  fusionThreshold: {
    kind: bytes,
    variables: ['SEALRING_FUSION_THRESHOLD', 'HOROVOD_FUSION_THRESHOLD'],
    fallback: 4 * 2 ** 20,
    fromRankZero: true,
  },
  /** Milliseconds that a named call may wait, so that later ones can be packed with it. */
  cycleTime: {
    kind: number('a number of milliseconds', (value) => value >= 0 && value < 2 ** 31),
    variables: ['SEALRING_CYCLE_TIME', 'HOROVOD_CYCLE_TIME'],
    fallback: 0,
    fromRankZero: true,
  },
  deterministic: { kind: flag, variables: ['SEALRING_DETERMINISTIC'], fallback: false, fromRankZero: true },
  /** The file that receives a trace of every call. */
  timeline: { kind: path, variables: ['SEALRING_TIMELINE', 'HOROVOD_TIMELINE'], fromRankZero: true },
  logLevel: {
    kind: choice(LOG_LEVELS, HOROVOD_LOG_LEVELS),
    variables: ['SEALRING_LOG_LEVEL', 'HOROVOD_LOG_LEVEL'],
    fallback: 'warn',
  },
  /** A file written by `sealring tune`. */
  profile: { kind: path, variables: ['SEALRING_PROFILE'] },
  /** Forces the share (0 to 1) of MHA's transfers within a host that go through the adapters. */
  offloadShare: {
    kind: number('a number from 0 to 1', (value) => value >= 0 && value <= 1),
    variables: ['SEALRING_OFFLOAD_SHARE'],
    fromRankZero: true,
  },
  /** The job's name. Ranks of different jobs never meet. `sealring run`, torchrun and Slurm give one by themselves. */
  job: {
    kind: text(
      'a name of 1 to 200 characters, with no control character and no space at either end',
      (name) => /^\P{Cc}{1,200}$/u.test(name) && name === name.trim(),
    ),
    variables: ['SEALRING_JOB'],
  },
  /** `host:port` at which rank 0 listens. With `rank` and `size`, it starts a world with no launcher and no MPI. */
  rendezvous: { kind: text('host:port') },
  /** This process's rank at the rendezvous. */
  rank: { kind: wholeNumber(0, MOST_RANKS, 'a whole number from 0') },
  /** How many ranks meet at the rendezvous. */
  size: { kind: wholeNumber(1, MOST_RANKS, 'a whole number from 1') },
  /** The TCP port on which this host listens for its peers. Each rank adds its local rank to it. */
  port: { kind: wholeNumber(1, 65535, 'a port from 1 to 65535'), variables: ['SEALRING_PORT'] },
  /** Seconds to wait for all ranks to arrive. */
  startTimeout: { kind: seconds, variables: ['SEALRING_START_TIMEOUT'], fallback: 600 },
} satisfies Record<string, Declaration>;

/** The settings that only the environment can give. */
export const VARIABLES_ONLY = {
  heartbeatTimeout: { kind: seconds, variables: ['SEALRING_HEARTBEAT_TIMEOUT'], fallback: 8 },
  /** The system's, unless set. */
  tcpCongestion: {
    kind: { ...path, fromText: (name: string) => name.toLowerCase() },
    variables: ['SEALRING_TCP_CONGESTION'],
  },
  /** The fastest, unless set. `vaes` is a released name for the fastest. */
  cipherLibrary: { kind: choice([...CIPHER_LIBRARIES, 'vaes'] as const), variables: ['SEALRING_CIPHER_LIBRARY'] },
  segmentBytes: {
    kind: number(
      'a multiple of 64 from 1024 to 1048576',
      (value) => value % 64 === 0 && value >= 1024 && value <= 2 ** 20,
    ),
    variables: ['SEALRING_SEGMENT_BYTES'],
    fromRankZero: true,
  },
  keyLifetimeBytes: {
    kind: wholeNumber(0, 2 ** 36, 'a whole number of bytes up to 2^36'),
    variables: ['SEALRING_KEY_LIFETIME_BYTES'],
    fallback: 2 ** 36,
  },
} satisfies Record<string, Declaration>;
