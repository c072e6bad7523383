/** Brings a world up: MPI, the handshake, the engine and its rails, and the first lanes. */

import { existsSync } from 'node:fs';
import { SealringError } from '../../common/errors.js';
import { Log } from '../../common/log.js';
import type { Group } from '../calls/recipes.js';
import { Dispatcher } from '../engine/dispatcher.js';
import { CIPHER_LIBRARIES, CIPHERS, type CipherLibrary, loadAddon, type NativeMpiWorld } from '../native/addon.js';
import { buildInfo } from '../native/build-info.js';
import { Topology } from '../plan/topology.js';
import { type Agreement, shakeHands } from '../security/handshake.js';
import { defaultKeyPath, readKeyFile } from '../security/key-file.js';
import { type Exchange, Rounds } from '../security/rounds.js';
import { SealedRounds, type Share } from '../security/sealed-rounds.js';
import { Selector } from '../selection/index.js';
import { connectRails, type Rails } from '../transport/connect.js';
import { keepMpiOffBridges } from '../transport/devices.js';
import { checkLauncher, checkWorldSize, LAUNCHER } from '../transport/mpi/launcher.js';
import { largestSegment, pipelineFor } from '../transport/pipeline.js';
import { agreeOnTerms, clusterFacts } from './agreement.js';
import { Departure, departAtExit, giveUpCleanExit } from './leave.js';
import { type Lanes, openLanes } from './open-lanes.js';
import type { Runtime } from './runtime.js';
import type { Settings } from './settings.js';

export const WORLD_ID = 0n;

export interface StartedWorld {
  readonly runtime: Runtime;
  readonly group: Group;
  readonly lanes: Lanes;
  readonly departure: Departure;
}

function startMpi(): NativeMpiWorld | undefined {
  if (!LAUNCHER) return undefined;
  checkLauncher(LAUNCHER, buildInfo().mpi);
  keepMpiOffBridges();
  const mpi = new (loadAddon().MpiWorld)();
  checkWorldSize(LAUNCHER, buildInfo().mpi, mpi.size());
  return mpi;
}

/** This rank's host, and whether the job has others. Pretend hosts share a machine but exchange only frames. */
function findHost(mpi: NativeMpiWorld | undefined, machines: readonly number[]): { label: number; several: boolean } {
  const pretend = mpi && process.env.SEALRING_PRETEND_HOSTS?.split(',').map(Number);
  if (!mpi || !pretend) return { label: mpi?.hostLeader() ?? 0, several: new Set(machines).size > 1 };
  if (pretend.length !== mpi.size() || !pretend.every(Number.isInteger)) {
    throw new SealringError(
      'ERR_CONFIG',
      `SEALRING_PRETEND_HOSTS must list a host number for each of the ${mpi.size()} ranks`,
    );
  }
  const labels = pretend.map((host, rank) => `${machines[rank]} ${host}`);
  return { label: labels.indexOf(labels[mpi.rank()]), several: new Set(labels).size > 1 };
}

function readSecret({ cipher, keyFile }: Settings, severalHosts: boolean): Uint8Array | undefined {
  if (cipher === 'none') return undefined;
  if (keyFile) return readKeyFile(keyFile);
  if (!severalHosts) return undefined;
  if (existsSync(defaultKeyPath())) return readKeyFile(defaultKeyPath());
  throw new SealringError(
    'ERR_CONFIG',
    `a job on several hosts needs a key: run \`sealring keygen\` and copy ${defaultKeyPath()} to every host, ` +
      'name a key file in SEALRING_KEY_FILE, or start the job with `sealring run`',
  );
}

async function authenticate(rounds: Rounds, mpi: NativeMpiWorld | undefined, settings: Settings): Promise<Agreement> {
  const leaders = await rounds.next(Buffer.from(String(mpi?.hostLeader() ?? 0)));
  const { label, several } = findHost(mpi, leaders.map(Number));
  const secret = readSecret(settings, several);
  try {
    return await shakeHands(rounds, { cipher: settings.cipher, hostLabel: label, secret });
  } finally {
    secret?.fill(0);
  }
}

function chooseCipherLibrary({ cipherLibrary }: Settings): CipherLibrary {
  const { cipherLibraries } = buildInfo();
  if (!cipherLibrary || cipherLibraries.includes(cipherLibrary)) return cipherLibrary ?? cipherLibraries[0];
  throw new SealringError(
    'ERR_CONFIG',
    `SEALRING_CIPHER_LIBRARY is ${cipherLibrary}, which this build or processor lacks`,
  );
}

async function assemble(
  share: Share,
  mpi: NativeMpiWorld | undefined,
  own: Settings,
  { jobKey, hostLabels }: Agreement,
): Promise<StartedWorld> {
  const rank = mpi?.rank() ?? 0;
  const log = new Log(own.logLevel);
  const topology = new Topology(hostLabels);
  const cipherLibrary = chooseCipherLibrary(own);
  const terms = await agreeOnTerms(share, own, rank, mpi?.hostLeader() ?? 0, log);
  const { settings } = terms;
  const dispatcher = new Dispatcher(
    {
      ...{ rank, size: topology.size, timeout: settings.timeout, stallWarning: settings.stallWarning },
      segmentBytes: largestSegment(settings),
      cipher: CIPHERS.indexOf(settings.cipher),
      cipherLibrary: CIPHER_LIBRARIES.indexOf(cipherLibrary),
      keyLifetimeBytes: settings.keyLifetimeBytes,
      keyLifetimeSegments: 2 ** 32,
      quiet: !log.shows('warn'),
      trace: settings.timeline !== undefined,
    },
    jobKey,
  );
  const { engine } = dispatcher;
  try {
    if (mpi) engine.addMpiRail(mpi);
    const rails: Rails =
      topology.size > 1
        ? await connectRails({ engine, topology, rank, machines: terms.machines, settings, share, log })
        : { inUse: [], count: 1, rdma: false, usesMpi: false };
    const cluster = clusterFacts(terms, topology, rails, rank === 0 ? log : undefined);
    const hostNames = topology.hosts.map(([first]) => terms.hostNames[first]);
    const usual = pipelineFor({ hosts: topology.hosts.length, rails: rails.count, usesMpi: rails.usesMpi });
    const pipeline = { ...usual, segmentBytes: settings.segmentBytes ?? usual.segmentBytes };
    const runtime: Runtime = {
      rank,
      topology,
      hostNames,
      settings,
      cipherLibrary,
      log,
      engine,
      dispatcher,
      mpi,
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
    const lanes = await openLanes(runtime, group, WORLD_ID, share);
    // No rank may start its script while another can still refuse.
    await share(null);
    return { runtime, group, lanes, departure: new Departure(dispatcher, mpi, settings.timeout) };
  } catch (error) {
    dispatcher.destroy();
    throw error;
  }
}

function exchangeOver(mpi: NativeMpiWorld | undefined, { timeout }: Settings): Exchange {
  return async (mine, seconds = Math.max(30, timeout)) => {
    try {
      return mpi?.exchange(mine, seconds) ?? [mine];
    } catch (error) {
      giveUpCleanExit();
      throw error;
    }
  };
}

export async function startWorld(settings: Settings): Promise<StartedWorld> {
  const mpi = startMpi();
  departAtExit();
  const rounds = new Rounds(mpi?.rank() ?? 0, mpi?.size() ?? 1, exchangeOver(mpi, settings));
  let agreement: Agreement | undefined;
  let sealed: SealedRounds | undefined;
  try {
    agreement = await authenticate(rounds, mpi, settings);
    sealed = new SealedRounds(rounds, agreement.jobKey);
    return await assemble(sealed.share, mpi, settings, agreement);
  } catch (error) {
    await rounds.abort(error);
    throw error;
  } finally {
    agreement?.jobKey.fill(0);
    sealed?.wipe();
  }
}
