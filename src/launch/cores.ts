/**
 * Real hosts share no core. Emulated ones that do are fast or slow by which ranks the kernel happens to put together,
 * and the best algorithm then changes from job to job.
 */

import { allowedCores } from '../common/cores.js';
import type { Placement } from './spec.js';

/** Each rank's cores: those of its host. Nothing, unless ranks must share cores and equal hosts can split them evenly. */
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
