/** Brings a world up: the handshake, the engine and its rails, and the first lanes. */

import { SealringError } from '../../common/errors.js';
import { markJoined } from '../../common/join-mark.js';
import { Log } from '../../common/log.js';
import type { Group } from '../calls/recipes.js';
import { chooseCipherLibrary, warnOfSlowCipher } from '../core/ciphers.js';
import type { Core } from '../core/core.js';
import { CIPHER_LIBRARIES, CIPHERS } from '../core/engine.js';
import { Dispatcher } from '../engine/dispatcher.js';
import { machineName } from '../links/machine.js';
import { largestSegment, pipelineFor } from '../planner/plan/pipeline.js';
import { Topology } from '../planner/plan/topology.js';
import { Selector } from '../planner/selection/index.js';
import { type Agreement, deriveKey, shakeHands } from '../security/handshake.js';
import { readJobSecret } from '../security/key-file.js';
import { Rounds } from '../security/rounds.js';
import { SealedRounds, type Share } from '../security/sealed-rounds.js';
import type { Bootstrap } from '../transport/bootstrap.js';
import { connectRails, NO_RAILS } from '../transport/connect.js';
import { agreeOnTerms, clusterFacts } from './agreement.js';
import { type Lanes, openLanes } from './open-lanes.js';
import { openPostOffice } from './post-office.js';
import type { Runtime } from './runtime.js';
import type { Settings } from './settings.js';

export const WORLD_ID = 0n;

export interface StartedWorld {
  readonly runtime: Runtime;
  readonly group: Group;
  readonly lanes: Lanes;
}

interface Acquaintance extends Agreement {
  /** The lowest rank on this machine. */
  readonly machine: number;
}

/** Pretend hosts share a machine but exchange only frames. */
function pretendHostOf({ kind, rank, size, pretendHost, abortFlag }: Bootstrap): string {
  const list = process.env.SEALRING_PRETEND_HOSTS?.split(',').map(Number);
  // The list goes by rank, so it says nothing of a world that may be given up for one of other ranks.
  if (pretendHost !== undefined || kind === 'alone' || abortFlag || !list) return pretendHost ?? '';
  if (list.length === size && list.every(Number.isInteger)) return String(list[rank]);
  throw new SealringError('ERR_CONFIG', `SEALRING_PRETEND_HOSTS must list a host number for each of the ${size} ranks`);
}

function readSecret(settings: Settings, severalHosts: boolean): Uint8Array | undefined {
  if (settings.cipher === 'none' || !(settings.keyFile || severalHosts)) return undefined;
  return readJobSecret(settings, 'a job on several hosts');
}

async function authenticate(rounds: Rounds, bootstrap: Bootstrap, settings: Settings): Promise<Acquaintance> {
  const place = `${bootstrap.machine ?? machineName()} ${pretendHostOf(bootstrap)}`.trim();
  const places = (await rounds.next(Buffer.from(place))).map(String);
  const names = places.map((text) => text.split(' ')[0]);
  const secret = readSecret(settings, new Set(places).size > 1);
  try {
    const hostLabel = Math.max(0, places.indexOf(place));
    const agreement = await shakeHands(rounds, {
      job: settings,
      cipher: settings.cipher,
      hostLabel,
      secret,
    });
    return { ...agreement, machine: names.indexOf(names[bootstrap.rank]) };
  } finally {
    secret?.fill(0);
  }
}

async function assemble(
  core: Core,
  share: Share,
  bootstrap: Bootstrap,
  own: Settings,
  { jobKey, hostLabels, machine }: Acquaintance,
): Promise<StartedWorld> {
  const { rank } = bootstrap;
  const log = new Log(own.logLevel);
  const topology = new Topology(hostLabels);
  const cipherLibrary = chooseCipherLibrary(core, own.cipherLibrary);
  const terms = await agreeOnTerms(share, own, rank, machine, log);
  const { settings } = terms;
  if (topology.hosts.length > 1 && topology.localRankOf[rank] === 0) warnOfSlowCipher(core, own, log);
  const dispatcher = new Dispatcher(
    core,
    {
      ...{ rank, size: topology.size, timeout: settings.timeout, stallWarning: settings.stallWarning },
      heartbeatTimeout: settings.heartbeatTimeout,
      hasOwnCore: terms.machineRanks <= terms.cores,
      segmentBytes: largestSegment(settings),
      cipher: CIPHERS.indexOf(settings.cipher),
      cipherLibrary: CIPHER_LIBRARIES.indexOf(cipherLibrary),
      keyLifetimeBytes: settings.keyLifetimeBytes,
      keyLifetimeSegments: 2 ** 32,
      quiet: !log.shows('warn'),
    },
    jobKey,
  );
  const { engine } = dispatcher;
  let rails = NO_RAILS;
  try {
    if (bootstrap.abortFlag) engine.watchAbortFlag(bootstrap.abortFlag);
    if (topology.size > 1) {
      const { machines, hostNames } = terms;
      rails = await connectRails({
        core,
        engine,
        bootstrap,
        topology,
        rank,
        machines,
        hostNames,
        settings,
        jobKey,
        share,
        log,
      });
    }
    const hostNames = topology.hosts.map(([first]) => terms.hostNames[first]);
    // A measurement differs from run to run, and with it might the algorithm and so the order of a sum.
    const roundTripSeconds = settings.deterministic ? 0 : rails.roundTripSeconds;
    const usual = pipelineFor({
      hosts: topology.hosts.length,
      rails: rails.count,
      usesFallback: rails.usesFallback,
      roundTripSeconds,
      smallCaches: terms.smallCaches,
    });
    const pipeline = { ...usual, segmentBytes: settings.segmentBytes ?? usual.segmentBytes };
    const cluster = {
      ...clusterFacts(terms, topology, rails, rank === 0 ? log : undefined),
      pipeline,
      roundTripSeconds,
    };
    const runtime: Runtime = {
      rank,
      worldName: Buffer.from(deriveKey(jobKey, new Uint8Array(), 'public name')).toString('hex', 0, 6),
      topology,
      hostNames,
      settings,
      cipherLibrary,
      log,
      core,
      engine,
      dispatcher,
      bootstrap,
      rails,
      pipeline,
      cluster,
    };
    const group: Group = {
      rank,
      topology,
      worldRanks: hostLabels.map((_, index) => index),
      selector: new Selector(topology, cluster),
    };
    await openPostOffice(runtime, group, share);
    const lanes = await openLanes(runtime, group, WORLD_ID, share);
    // No rank may start its script while another can still refuse.
    await share(null);
    return { runtime, group, lanes };
  } catch (error) {
    dispatcher.destroy();
    rails.close();
    throw error;
  }
}

/** All of the bootstrap's ranks call this together. If it fails, it closes the bootstrap. */
export async function startWorld(core: Core, bootstrap: Bootstrap, settings: Settings): Promise<StartedWorld> {
  if (bootstrap.kind !== 'alone') markJoined();
  const usualSeconds = Math.max(30, settings.timeout);
  const rounds = new Rounds(bootstrap.rank, bootstrap.size, (mine, seconds) =>
    bootstrap.exchange(mine, seconds ?? usualSeconds),
  );
  let acquaintance: Acquaintance | undefined;
  let sealed: SealedRounds | undefined;
  try {
    acquaintance = await authenticate(rounds, bootstrap, settings);
    sealed = new SealedRounds(rounds, acquaintance.jobKey);
    const world = await assemble(core, sealed.share, bootstrap, settings, acquaintance);
    bootstrap.afterStart?.();
    return world;
  } catch (error) {
    await rounds.abort(error);
    bootstrap.close?.('refused');
    throw error;
  } finally {
    acquaintance?.jobKey.fill(0);
    sealed?.wipe();
  }
}
