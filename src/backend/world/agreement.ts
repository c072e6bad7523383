/**
 * What ranks must agree on after the handshake, so that they choose the same algorithms and cut calls alike. Rank 0
 * decides.
 */

import { existsSync } from 'node:fs';
import { hostname } from 'node:os';
import { coreSharing, hasSmallCaches, ownCores } from '../../common/cores.js';
import type { Log } from '../../common/log.js';
import { machineName } from '../links/machine.js';
import { FROM_RANK_ZERO } from '../options/index.js';
import type { Topology } from '../planner/plan/topology.js';
import {
  type ClusterFacts,
  defaultProfilePath,
  loadProfile,
  type Profile,
  profileFits,
} from '../planner/selection/index.js';
import { type Share, shareOutcome } from '../security/sealed-rounds.js';
import type { Rails } from '../transport/connect.js';
import type { Settings } from './settings.js';

export interface Terms {
  readonly settings: Settings;
  /** By rank. */
  readonly hostNames: readonly string[];
  /** By rank, the lowest rank on its machine. */
  readonly machines: readonly number[];
  readonly machineRanks: number;
  readonly cores: number;
  readonly smallCaches: boolean;
  readonly profile: Profile | undefined;
}

function readProfile({ profile }: Settings, log: Log): Profile | undefined {
  if (profile) return loadProfile(profile);
  try {
    return existsSync(defaultProfilePath()) ? loadProfile(defaultProfilePath()) : undefined;
  } catch (error) {
    log.write('warn', (error as Error).message);
    return undefined;
  }
}

export async function agreeOnTerms(
  share: Share,
  own: Settings,
  rank: number,
  machine: number,
  log: Log,
): Promise<Terms> {
  const all = await shareOutcome(share, () => ({
    hostName: hostname(),
    machine,
    machineName: machineName(),
    common: Object.fromEntries(FROM_RANK_ZERO.map((name) => [name, own[name]])),
    cores: ownCores(),
    smallCaches: hasSmallCaches(),
    profile: rank === 0 ? readProfile(own, log) : undefined,
  }));
  const [{ common, profile, smallCaches }] = all;
  // MPICH takes two names of one machine for two machines, whose common address would then look like a bridge's.
  const machineNames = all.map((entry) => all[entry.machine].machineName);
  return {
    settings: { ...own, ...Object.fromEntries(FROM_RANK_ZERO.map((name) => [name, common[name]])) },
    hostNames: all.map(({ hostName }) => hostName),
    machines: machineNames.map((name) => machineNames.indexOf(name)),
    ...coreSharing(all.map(({ cores }) => cores)),
    smallCaches,
    profile,
  };
}

export function clusterFacts(terms: Terms, topology: Topology, rails: Rails, log: Log | undefined): ClusterFacts {
  const { settings, machineRanks, cores, profile } = terms;
  const fits = profile && profileFits(profile, topology, rails.count);
  if (profile && !fits && topology.size > 1) {
    const path = settings.profile ?? defaultProfilePath();
    log?.write(
      'warn',
      `ignoring the profile ${path}, which is for another topology or number of rails; \`sealring tune\` makes a new one`,
    );
  }
  const { offloadShare, cipher } = settings;
  return {
    rails: rails.count,
    rdma: rails.rdma,
    packetBytes: rails.packetBytes,
    encrypted: cipher !== 'none',
    machineRanks,
    cores,
    offloadShare,
    profile: fits ? profile : undefined,
  };
}
