/** How many ranks compete for the same cores. Emulated hosts and containers do, although MPI takes them for machines. */

import { existsSync, readFileSync } from 'node:fs';
import { availableParallelism, hostname } from 'node:os';

const BOOT_ID = '/proc/sys/kernel/random/boot_id';

export interface CoreSet {
  /** Equal for ranks that run on the same cores of one kernel. */
  readonly name: string;
  readonly count: number;
}

export function allowedCores(): number[] {
  const ranges = /^Cpus_allowed_list:\s*(\S+)/m.exec(readFileSync('/proc/self/status', 'utf8'))?.[1] ?? '';
  return ranges.split(',').flatMap((range) => {
    const [first, last = first] = range.split('-').map(Number);
    return Array.from({ length: last - first + 1 }, (_, index) => first + index);
  });
}

/** The size of a core's own cache, where the kernel tells it. */
export function coreCacheBytes(): number | undefined {
  const path = '/sys/devices/system/cpu/cpu0/cache/index2/size';
  return existsSync(path) ? 1024 * Number.parseInt(readFileSync(path, 'utf8'), 10) : undefined;
}

export function ownCores(): CoreSet {
  const kernel = existsSync(BOOT_ID) ? readFileSync(BOOT_ID, 'utf8').trim() : hostname();
  const mask = allowedCores().reduce((bits, core) => bits | (1n << BigInt(core)), 0n);
  return { name: `${kernel} ${mask.toString(16)}`, count: availableParallelism() };
}

/** Given every rank's cores. Rank 0's stand for all. */
export function coreSharing(sets: readonly CoreSet[]): { machineRanks: number; cores: number } {
  return { machineRanks: sets.filter(({ name }) => name === sets[0].name).length, cores: sets[0].count };
}
