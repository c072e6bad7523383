/** Asks each transport which peers it reaches, chooses among them, and gives the engine its routes. */

import { SealringError } from '../../common/errors.js';
import { type Device, mtuOf } from '../links/devices.js';
import { shareOutcome } from '../security/sealed-rounds.js';
import { withoutSharedAddresses } from './pairing.js';
import { type Caution, NO_REACH, type OpenRail, type RailRequest, type Reach } from './request.js';
import { SocketRails } from './tcp/connect.js';
import { connectUcx } from './ucx/connect.js';
import { wantedDevices } from './wanted-devices.js';

export interface Rails {
  /** The rails that carry this rank's frames. */
  readonly inUse: readonly OpenRail[];
  /** Of the ways from this host to the others. Only a host's first rank has them. */
  readonly cautions: readonly Caution[];
  /** The rest is the same on every rank. The most rails between two hosts: */
  readonly count: number;
  readonly rdma: boolean;
  /** Whether any frames go by the bootstrap's own rail. */
  readonly usesFallback: boolean;
  /** The longest between two hosts, where sockets have measured it, and else 0. */
  readonly roundTripSeconds: number;
  /** The least MTU of the socket rails, if there are any. */
  readonly packetBytes?: number;
  /** Stops listening. Call it after the engine has ended. */
  close(): void;
}

export const NO_RAILS: Rails = {
  inUse: [],
  cautions: [],
  count: 1,
  rdma: false,
  usesFallback: false,
  roundTripSeconds: 0,
  close() {},
};

const LEFT_OUT_REMEDY = "check that link's cable, address, MTU and firewall on both hosts";

/** The rails to one peer; none if the bootstrap's rail has to carry its frames. Its problems are of those left out. */
function chooseRails(request: RailRequest, peer: number, tcp: Reach, ucx: Reach): Reach {
  const { topology, rank, settings, bootstrap, hostNames, log } = request;
  const rails = settings.rails === 'auto' && ucx.rails.length > 0 ? ucx.rails : [...ucx.rails, ...tcp.rails];
  const problems = [...ucx.problems, ...(rails === ucx.rails ? [] : tcp.problems)];
  const mayFallBack = bootstrap.addRail && (settings.rails === 'auto' || problems.length === 0);
  if (rails.length === 0 && !mayFallBack) {
    const apart = `rank ${rank} on ${hostNames[rank]} and rank ${peer} on ${hostNames[peer]} have no rail in common`;
    throw new SealringError('ERR_CONFIG', problems.at(-1) ?? apart);
  }
  for (const problem of problems) {
    if (typeof settings.rails !== 'string') throw new SealringError('ERR_CONFIG', problem);
    const remedy = rails.length > 0 ? 'leaving it out' : `using ${bootstrap.library} instead`;
    if (topology.localRankOf[rank] + topology.localRankOf[peer] === 0) log.write('warn', `${problem}; ${remedy}`);
  }
  return { rails, problems };
}

async function connect(request: RailRequest, sockets: SocketRails): Promise<Rails> {
  const { engine, bootstrap, topology, rank, machines, settings, share } = request;
  const fallback = bootstrap.addRail && { name: bootstrap.kind, index: bootstrap.addRail(engine) };
  const offers = await shareOutcome(share, () => {
    const { tcp, ucx } = wantedDevices(request);
    return { ucx, post: tcp && sockets.open(tcp), mayFallBack: Boolean(fallback) && settings.rails === 'auto' };
  });
  const distinct = (lists: readonly (readonly Device[])[]): Device[][] =>
    withoutSharedAddresses(lists.map((devices, peer) => ({ machine: machines[peer], devices })));
  const tcpDevices = distinct(offers.map(({ post }) => post?.allDevices ?? []));
  const posts = offers.map(({ post }, peer) => post && { ...post, devices: tcpDevices[peer] });
  const tcp = await sockets.findPaths(posts, !offers.every(({ mayFallBack }) => mayFallBack));
  const ucx = await connectUcx(request, distinct(offers.map((offer) => offer.ucx)));

  let choices: Reach[] = [];
  let inUse: OpenRail[] = [];
  const summaries = await shareOutcome(share, () => {
    choices = offers.map((_, peer) => (peer === rank ? NO_REACH : chooseRails(request, peer, tcp[peer], ucx[peer])));
    const chosen = choices.map(({ rails }) => rails);
    const others = chosen.filter((_, peer) => peer !== rank);
    const usesFallback = others.some((rails) => rails.length === 0);
    inUse = [...new Set(others.flat())].sort((a, b) => a.index - b.index);
    if (fallback && usesFallback) inUse.push(fallback);
    const indexes = chosen.map((rails) =>
      (rails.length > 0 ? rails : [fallback ?? inUse[0]]).map(({ index }) => index),
    );
    const bound = indexes.map((list) => [list[topology.localRankOf[rank] % list.length]]);
    engine.setRoutes(
      settings.railPolicy === 'bind' ? bound : indexes,
      bound.map(([index]) => index),
      inUse.map(({ index }) => index),
    );
    const isRdma = (peer: number): boolean => ucx[peer].rails.length > 0 && offers[rank].ucx.some(({ rdma }) => rdma);
    return {
      count: Math.max(1, ...others.map((rails) => rails.length)),
      rdma: offers.every((_, peer) => peer === rank || isRdma(peer)),
      usesFallback,
      mtus: tcpDevices[rank]
        .flatMap(({ name, railName = name }) =>
          inUse.some((rail) => rail.name === railName) ? (mtuOf(name) ?? []) : [],
        )
        .concat(sockets.pathMtus),
    };
  });
  const isFirst = (each: number): boolean => topology.localRankOf[each] === 0;
  const cautions = tcp.map((reach, peer) => (isFirst(rank) && isFirst(peer) && reach.cautions) || []);
  // Both ends have found the same, so the lower rank speaks for them.
  for (const { text } of cautions.slice(rank).flat()) request.log.write('warn', text);
  const leftOut = choices.flatMap(({ problems }, peer) => (isFirst(rank) && isFirst(peer) ? problems : []));
  await sockets.connectAtOnce();
  const mtus = summaries.flatMap((summary) => summary.mtus);
  return {
    inUse,
    cautions: [...cautions.flat(), ...leftOut.map((text) => ({ text, remedy: LEFT_OUT_REMEDY }))],
    count: Math.max(...summaries.map(({ count }) => count)),
    rdma: summaries.every(({ rdma }) => rdma),
    usesFallback: summaries.some(({ usesFallback }) => usesFallback),
    roundTripSeconds: sockets.roundTripSeconds,
    packetBytes: mtus.length > 0 ? Math.min(...mtus) : undefined,
    close: () => sockets.close(),
  };
}

/** All ranks call this together. */
export async function connectRails(request: RailRequest): Promise<Rails> {
  const sockets = new SocketRails(request);
  try {
    return await connect(request, sockets);
  } catch (error) {
    sockets.close();
    throw error;
  }
}
