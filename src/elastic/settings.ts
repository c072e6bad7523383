/** Whether this process is a rank of an elastic job, and that job's settings. */

import { type InitOptions, SealringError } from '../backend/index.js';
import type { RendezvousAddress } from '../backend/links/index.js';
import { resolveSettings, type Settings } from '../backend/world/settings.js';
import type { Limits } from './membership/messages.js';

export interface ElasticSettings
  extends Pick<
    Settings,
    'job' | 'launch' | 'rank' | 'size' | 'port' | 'startTimeout' | 'heartbeatTimeout' | 'logLevel'
  > {
  /** Where rank 0 starts the job. For a latecomer, any member. */
  rendezvous: RendezvousAddress;
  localRank: number | undefined;
  /** Only rank 0's limits count. It passes them on to the others. */
  limits: Limits;
  /** Seconds for which a rank waits without a world. */
  elasticTimeout: number;
}

const DEFAULT_ELASTIC_TIMEOUT = 600;

const textOf = (name: string): string | undefined => process.env[name]?.trim() || undefined;

function readNumber(name: string, expected: string, accepts: (value: number) => boolean): number | undefined {
  const text = textOf(name);
  if (text === undefined) return undefined;
  if (accepts(Number(text))) return Number(text);
  throw new SealringError('ERR_CONFIG', `${name} must be ${expected}, not ${text}`);
}

const readCount = (name: string, least: number): number | undefined =>
  readNumber(name, `a whole number of at least ${least}`, (value) => Number.isSafeInteger(value) && value >= least);

const readSeconds = (name: string): number | undefined =>
  readNumber(name, 'a number of seconds above 0', (value) => value > 0);

/**
 * Whether this process was started as a rank of an elastic job, or as a latecomer to one, which has a rendezvous but no
 * rank. Otherwise `runElastic` calls its function once.
 */
export function isElastic(options?: InitOptions): boolean {
  const { rendezvous, rank } = resolveSettings(options);
  const hasLimits = Boolean(textOf('SEALRING_MIN_SIZE') ?? textOf('SEALRING_MAX_SIZE'));
  if (rendezvous) return hasLimits || rank === undefined;
  // A rank's child inherits the variables, but is no rank.
  return hasLimits && !textOf('SEALRING_RENDEZVOUS');
}

function readLimits(size: number | undefined): Limits {
  const maxSize = readCount('SEALRING_MAX_SIZE', 1) ?? Number.MAX_SAFE_INTEGER;
  const minSize = readCount('SEALRING_MIN_SIZE', 1) ?? size ?? 1;
  for (const [name, value] of Object.entries({ SEALRING_SIZE: size ?? 1, SEALRING_MIN_SIZE: minSize })) {
    if (value <= maxSize) continue;
    throw new SealringError('ERR_CONFIG', `${name} is ${value}, which is above SEALRING_MAX_SIZE, ${maxSize}`);
  }
  return { minSize, maxSize, resetLimit: readCount('SEALRING_RESET_LIMIT', 0) };
}

export function readElasticSettings(settings: Settings): ElasticSettings {
  const { job, launch, rendezvous, rank, size, port, startTimeout, heartbeatTimeout, logLevel } = settings;
  if (!rendezvous) {
    throw new SealringError(
      'ERR_CONFIG',
      'SEALRING_MIN_SIZE and SEALRING_MAX_SIZE need a rendezvous, because MPI ends a whole job when it loses one ' +
        'rank: start the job with `sealring run --min-np N`, or set SEALRING_RENDEZVOUS',
    );
  }
  return {
    ...{ job, launch, rendezvous, rank, size, port, startTimeout, heartbeatTimeout, logLevel },
    localRank: readCount('SEALRING_LOCAL_RANK', 0),
    limits: readLimits(size),
    elasticTimeout:
      readSeconds('SEALRING_ELASTIC_TIMEOUT') ?? readSeconds('HOROVOD_ELASTIC_TIMEOUT') ?? DEFAULT_ELASTIC_TIMEOUT,
  };
}
