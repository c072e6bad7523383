/**
 * Gives each emulated host its own cores, as real hosts have. Otherwise their speed would depend on which ranks Linux
 * happens to put on one core, and the best algorithm would change from job to job.
 */

import { allowedCores } from '../common/cores.js';
import type { Placement } from './spec.js';

/**
 * Each rank's cores, which are those of its host. Undefined unless ranks must share cores and hosts of equal size can
 * split them evenly.
 */
export function coresOfEachRank(placement: Placement, allowed?: readonly number[]): number[][] | undefined {
  if (placement.kind !== 'emulated' || placement.sharedCores) return undefined;
  const { hostOfRank } = placement;
  const cores = allowed ?? allowedCores();
  const hosts = [...new Set(hostOfRank)];
  const hostSizes = new Set(hosts.map((host) => hostOfRank.filter((other) => other === host).length));
  const each = cores.length / hosts.length;
  const sharesCores = hostOfRank.length > cores.length;
  if (hosts.length === 1 || !sharesCores || hostSizes.size > 1 || !Number.isInteger(each)) return undefined;
  return hostOfRank.map((host) => cores.slice(host * each, (host + 1) * each));
}
