/** Finds the rails that reach each peer, checks that they connect, and gives the engine its routes. */

import { setTimeout as sleep } from 'node:timers/promises';
import { SealringError } from '../../common/errors.js';
import type { Log } from '../../common/log.js';
import { loadAddon, type NativeEngine } from '../native/addon.js';
import type { Topology } from '../plan/topology.js';
import { type Share, shareOutcome } from '../security/sealed-rounds.js';
import type { Settings } from '../world/settings.js';
import { type Device, findDevices, listDevices } from './devices.js';
import { type Pair, pairDevices, withoutSharedAddresses } from './pairing.js';
import { largestSegment } from './pipeline.js';
import { withUcxSettings } from './ucx/settings.js';

const MPI_RAIL = 0;
const CONNECT_SECONDS = 3;

export interface RailRequest {
  readonly engine: NativeEngine;
  readonly topology: Topology;
  readonly rank: number;
  /** By rank, equal where MPI sees one machine. Pretend hosts share one. */
  readonly machines: readonly number[];
  readonly settings: Settings;
  readonly share: Share;
  readonly log: Log;
}

export interface Rails {
  /** The rails that carry this rank's frames, with their numbers in the engine. */
  readonly inUse: readonly { name: string; index: number }[];
  /** The rest is the same on every rank. The most rails between two hosts: */
  readonly count: number;
  readonly rdma: boolean;
  readonly usesMpi: boolean;
}

interface OpenRail {
  readonly name: string;
  readonly index: number;
  readonly address: string;
}

function wantedDevices({ settings, machines }: RailRequest): Device[] {
  const hasUcx = loadAddon().ucxVersion !== '';
  if (settings.rails === 'mpi' || (settings.rails === 'auto' && !hasUcx)) return [];
  if (settings.rails === 'auto') {
    const oneMachine = new Set(machines).size === 1;
    return listDevices().filter(({ unfit, rdma }) => !unfit && (rdma || !oneMachine));
  }
  const devices = findDevices(settings.rails, listDevices());
  if (hasUcx) return devices;
  throw new SealringError(
    'ERR_CONFIG',
    'named rails need UCX, which this build lacks; install it and run `sealring setup`',
  );
}

function openRails(request: RailRequest, pairsByPeer: readonly Pair[][]): OpenRail[] {
  const { engine, settings, log } = request;
  const devices = new Map(pairsByPeer.flat().map(([mine]) => [mine.name, mine]));
  const segmentBytes = largestSegment(settings);
  const stripes = settings.railPolicy === 'share' ? Math.max(1, ...pairsByPeer.map((pairs) => pairs.length)) : 1;
  return [...devices.values()].flatMap(({ name, rdma }) => {
    try {
      const index = withUcxSettings({ rdma, stripes, segmentBytes }, () => engine.addUcxRail(name, rdma));
      return [{ name, index, address: Buffer.from(engine.railAddress(index)).toString('base64') }];
    } catch (error) {
      if (settings.rails !== 'auto') throw error;
      log.write('warn', `leaving out the rail ${name}: ${(error as Error).message}`);
      return [];
    }
  });
}

interface Link {
  readonly peer: number;
  readonly mine: OpenRail;
  readonly theirs: OpenRail;
  readonly rdma: boolean;
}

const linkName = (host: number, rail: string, otherHost: number): string => `${host} ${rail} ${otherHost}`;

/** Each host's first rank pings every other's over each rail. Gives the names of the links on which a ping came. */
async function hearLinks({ engine, topology, rank }: RailRequest, links: readonly Link[]): Promise<string[]> {
  const { hostOf, localRankOf } = topology;
  const probed = links.filter(({ peer }) => localRankOf[rank] === 0 && localRankOf[peer] === 0);
  for (const { mine, peer } of probed) engine.ping(mine.index, peer, false);
  const awaited = new Map(probed.map((link) => [`${link.peer} ${link.theirs.index}`, link]));
  const heard: string[] = [];
  for (
    const deadline = performance.now() + 1000 * CONNECT_SECONDS;
    awaited.size > 0 && performance.now() < deadline;
  ) {
    await sleep(1);
    for (const [from, rail] of engine.takePings()) {
      const link = awaited.get(`${from} ${rail}`);
      if (link) heard.push(linkName(hostOf[from], link.theirs.name, hostOf[rank]));
      awaited.delete(`${from} ${rail}`);
    }
  }
  return heard;
}

function chooseLinks(request: RailRequest, links: readonly Link[], peer: number, heard: ReadonlySet<string>): Link[] {
  const { engine, topology, rank, settings, log } = request;
  const [here, there] = [topology.hostOf[rank], topology.hostOf[peer]];
  const working = links.filter(({ mine, theirs }) => {
    if (
      here === there ||
      (heard.has(linkName(here, mine.name, there)) && heard.has(linkName(there, theirs.name, here)))
    )
      return true;
    const problem = `the rail ${mine.name} did not connect to ${theirs.name} of rank ${peer} within ${CONNECT_SECONDS} s`;
    if (settings.rails !== 'auto') throw new SealringError('ERR_CONFIG', problem);
    if (topology.localRankOf[rank] + topology.localRankOf[peer] === 0) log.write('warn', `${problem}; leaving it out`);
    engine.setPeerAddress(mine.index, peer, new Uint8Array());
    return false;
  });
  return settings.rails === 'auto' && working.some(({ rdma }) => rdma) ? working.filter(({ rdma }) => rdma) : working;
}

/** The engine must have its MPI rail, which stands in wherever no other reaches. */
export async function connectRails(request: RailRequest): Promise<Rails> {
  const { engine, topology, rank, machines, settings, share } = request;
  const offered = await shareOutcome(share, () => wantedDevices(request));
  const devices = withoutSharedAddresses(offered.map((list, peer) => ({ machine: machines[peer], devices: list })));
  const isRemote = (peer: number): boolean => !topology.shareHost(rank, peer);
  const pairs = devices.map((theirs, peer) => (peer === rank ? [] : pairDevices(devices[rank], theirs, rank < peer)));
  const opened = await shareOutcome(share, () =>
    openRails(
      request,
      pairs.filter((_, peer) => isRemote(peer) || topology.hosts.length === 1),
    ),
  );

  const links = pairs.map((list, peer) =>
    list.flatMap(([my, their]): Link[] => {
      const mine = opened[rank].find(({ name }) => name === my.name);
      const theirs = opened[peer].find(({ name }) => name === their.name);
      if (!mine || !theirs) return [];
      engine.setPeerAddress(mine.index, peer, Buffer.from(theirs.address, 'base64'));
      return [{ peer, mine, theirs, rdma: my.rdma }];
    }),
  );
  const heard = new Set((await share(await hearLinks(request, links.flat()))).flat());

  let inUse: Rails['inUse'] = [];
  const summaries = await shareOutcome(share, () => {
    const chosen = links.map((list, peer) => chooseLinks(request, list, peer, heard));
    const others = chosen.filter((_, peer) => peer !== rank);
    const usesMpi = others.some((list) => list.length === 0);
    const rails = new Set(others.flat().map(({ mine }) => mine));
    inUse = [...opened[rank].filter((rail) => rails.has(rail)), ...(usesMpi ? [{ name: 'mpi', index: MPI_RAIL }] : [])];
    const routes = chosen.map((list) => {
      const indexes = list.length > 0 ? list.map(({ mine }) => mine.index) : [MPI_RAIL];
      return settings.railPolicy === 'bind' ? [indexes[topology.localRankOf[rank] % indexes.length]] : indexes;
    });
    engine.setRoutes(
      routes,
      inUse.map(({ index }) => index),
    );
    const count = Math.max(1, ...others.map((list) => list.length));
    return { count, usesMpi, rdma: others.every((list) => list.some(({ rdma }) => rdma)) };
  });
  return {
    inUse,
    count: Math.max(...summaries.map(({ count }) => count)),
    rdma: summaries.every(({ rdma }) => rdma),
    usesMpi: summaries.some(({ usesMpi }) => usesMpi),
  };
}
