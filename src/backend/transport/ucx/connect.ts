/** Opens a UCX rail for each device that has a counterpart, and checks by pings which of them connect. */

import { setTimeout as sleep } from 'node:timers/promises';
import type { Device } from '../../links/devices.js';
import { largestSegment } from '../../planner/plan/pipeline.js';
import { shareOutcome } from '../../security/sealed-rounds.js';
import { type Pair, pairDevices } from '../pairing.js';
import { NO_REACH, type OpenRail, type RailRequest, type Reach } from '../request.js';
import { loadUcx } from './plugin.js';
import { withUcxSettings } from './settings.js';

const CONNECT_SECONDS = 3;

interface UcxRail extends OpenRail {
  readonly device: string;
  readonly address: string;
}

interface Way {
  readonly peer: number;
  readonly mine: UcxRail;
  readonly theirs: UcxRail;
}

function openRails(request: RailRequest, pairsByPeer: readonly Pair[][]): UcxRail[] {
  const { core, engine, rank, topology, settings, log } = request;
  const devices = new Map(pairsByPeer.flat().map(([mine]) => [mine.name, mine]));
  const segmentBytes = largestSegment(settings);
  const stripes = settings.railPolicy === 'share' ? Math.max(1, ...pairsByPeer.map((pairs) => pairs.length)) : 1;
  return [...devices.values()].flatMap(({ name: device, railName: name = device, rdma }) => {
    try {
      const { address, rail } = withUcxSettings(core, { rdma, stripes, segmentBytes }, () =>
        loadUcx(core).makeRail(device, rdma, rank, topology.size),
      );
      return [
        {
          name,
          device,
          index: engine.addPluginRail(name, { plugin: loadUcx(core).plugin, rail }),
          address: Buffer.from(address).toString('base64'),
        },
      ];
    } catch (error) {
      if (settings.rails !== 'auto') throw error;
      log.write('warn', `leaving out the rail ${name}: ${(error as Error).message}`);
      return [];
    }
  });
}

const wayName = (host: number, rail: string, otherHost: number): string => `${host} ${rail} ${otherHost}`;

/** Each host's first rank pings every other's over each rail. Gives the names of the ways on which a ping came. */
async function hearPings({ engine, topology, rank }: RailRequest, ways: readonly Way[]): Promise<string[]> {
  const { hostOf, localRankOf } = topology;
  const probed = ways.filter(({ peer }) => localRankOf[rank] === 0 && localRankOf[peer] === 0);
  for (const { mine, peer } of probed) engine.ping(mine.index, peer, false);
  const awaited = new Map(probed.map((way) => [`${way.peer} ${way.theirs.index}`, way]));
  const heard: string[] = [];
  const deadline = performance.now() + 1000 * CONNECT_SECONDS;
  while (awaited.size > 0 && performance.now() < deadline) {
    await sleep(1);
    for (const [from, rail] of engine.takePings()) {
      const way = awaited.get(`${from} ${rail}`);
      if (way) heard.push(wayName(hostOf[from], way.theirs.name, hostOf[rank]));
      awaited.delete(`${from} ${rail}`);
    }
  }
  return heard;
}

/** `devices` are each rank's for UCX. Gives the reach to each peer. */
export async function connectUcx(request: RailRequest, devices: readonly (readonly Device[])[]): Promise<Reach[]> {
  const { engine, topology, rank, share } = request;
  if (devices.every((list) => list.length === 0)) return devices.map(() => NO_REACH);
  const pairs = devices.map((theirs, peer) => (peer === rank ? [] : pairDevices(devices[rank], theirs, rank < peer)));
  const worthOpening = pairs.filter((_, peer) => !topology.shareHost(rank, peer) || topology.hosts.length === 1);
  const opened = await shareOutcome(share, () => openRails(request, worthOpening));

  const ways = pairs.map((list, peer) =>
    list.flatMap(([my, their]): Way[] => {
      const mine = opened[rank].find(({ device }) => device === my.name);
      const theirs = opened[peer].find(({ device }) => device === their.name);
      if (!mine || !theirs) return [];
      engine.setPeerAddress(mine.index, peer, Buffer.from(theirs.address, 'base64'));
      return [{ peer, mine, theirs }];
    }),
  );
  const heard = new Set((await share(await hearPings(request, ways.flat()))).flat());

  return ways.map((list, peer) => {
    const [here, there] = [topology.hostOf[rank], topology.hostOf[peer]];
    // Nothing is pinged within a host. There, `auto` trusts a port that has reached another host.
    const isTrusted = ({ name }: UcxRail): boolean =>
      request.settings.rails !== 'auto' ||
      topology.hosts.length === 1 ||
      topology.hosts.some((_, host) => heard.has(wayName(here, name, host)));
    const works = ({ mine, theirs }: Way): boolean =>
      here === there
        ? isTrusted(mine) && isTrusted(theirs)
        : heard.has(wayName(here, mine.name, there)) && heard.has(wayName(there, theirs.name, here));
    const broken = list.filter((way) => !works(way));
    for (const { mine } of broken) engine.setPeerAddress(mine.index, peer, new Uint8Array());
    const rails = list.filter(works).map(({ mine }) => mine);
    const isStriped = rails.length > 1 && request.settings.railPolicy === 'share';
    for (const [path, { index }] of rails.entries()) engine.addPluginStrand(index, peer, path, isStriped);
    return {
      rails,
      problems: broken.map(
        ({ mine, theirs }) =>
          `the rail ${mine.name} did not connect to ${theirs.name} of rank ${peer} within ${CONNECT_SECONDS} s`,
      ),
    };
  });
}
