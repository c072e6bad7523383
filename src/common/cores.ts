/**
 * How many ranks compete for the same cores. Emulated hosts and containers share cores, although MPI takes them for
 * separate machines.
 */

import { existsSync, readFileSync, statSync } from 'node:fs';
import { availableParallelism, hostname } from 'node:os';
import { join } from 'node:path';

const BOOT_ID = '/proc/sys/kernel/random/boot_id';

export interface CoreSet {
  /** Equal for ranks that run on the same cores of one Linux kernel, under the same CPU quota. */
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

/** Whether Linux reports under 1 MiB of cache for each core, and under 32 MiB behind that. */
export function hasSmallCaches(): boolean {
  const isUnder = (level: number, mebibytes: number): boolean => {
    const path = `/sys/devices/system/cpu/cpu0/cache/index${level}/size`;
    return existsSync(path) && Number.parseInt(readFileSync(path, 'utf8'), 10) < 1024 * mebibytes;
  };
  return isUnder(2, 1) && isUnder(3, 32);
}

/** A control group's limit on processor time. */
interface CpuQuota {
  readonly cores: number;
  /** Equal for the processes that share it. */
  readonly group: number;
}

/** Where each version of control groups lists a process's group, keeps its folder, and states quota and period. */
const CGROUP_VERSIONS = [
  { listing: /^0::(.*)/m, mount: 'sys/fs/cgroup', files: ['cpu.max'] },
  {
    listing: /^\d+:(?:[^:]*,)?cpu(?:,[^:]*)?:(.*)/m,
    mount: 'sys/fs/cgroup/cpu',
    files: ['cpu.cfs_quota_us', 'cpu.cfs_period_us'],
  },
];

const readIfPresent = (path: string): string => (existsSync(path) ? readFileSync(path, 'utf8') : '');

/** The tightest quota of this process's control group and of those above it. A container may see only the top one. */
export function cpuQuota(root = '/'): CpuQuota | undefined {
  const groups = readIfPresent(join(root, 'proc/self/cgroup'));
  const quotas = CGROUP_VERSIONS.flatMap(({ listing, mount, files }) => {
    const steps = (listing.exec(groups)?.[1] ?? '/').split('/');
    return steps.flatMap((_, depth) => {
      const folder = join(root, mount, ...steps.slice(0, depth + 1));
      const [quota, period] = files.flatMap((file) => readIfPresent(join(folder, file)).split(' ')).map(Number);
      return quota > 0 && period > 0 ? [{ cores: quota / period, group: statSync(folder).ino }] : [];
    });
  });
  return quotas.sort((a, b) => a.cores - b.cores)[0];
}

/** How many threads can run at once without being throttled. Node 20 counts cores, but ignores a CPU quota. */
export function usableCoreCount(): number {
  const quota = cpuQuota()?.cores ?? Number.POSITIVE_INFINITY;
  return Math.max(1, Math.min(availableParallelism(), Math.floor(quota)));
}

export function ownCores(): CoreSet {
  const kernel = existsSync(BOOT_ID) ? readFileSync(BOOT_ID, 'utf8').trim() : hostname();
  const mask = allowedCores().reduce((bits, core) => bits | (1n << BigInt(core)), 0n);
  const quota = cpuQuota();
  const limitedBy = quota && quota.cores < allowedCores().length ? ` ${quota.group}` : '';
  return { name: `${kernel} ${mask.toString(16)}${limitedBy}`, count: usableCoreCount() };
}

/** Counts the ranks that share rank 0's cores, and those cores. They are taken as typical of the whole job. */
export function coreSharing(sets: readonly CoreSet[]): { machineRanks: number; cores: number } {
  return { machineRanks: sets.filter(({ name }) => name === sets[0].name).length, cores: sets[0].count };
}
