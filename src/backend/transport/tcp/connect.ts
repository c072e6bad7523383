/** One world's socket rails, from the listening port to the first connections. */

import { setTimeout as sleep } from 'node:timers/promises';
import { SealringError } from '../../../common/errors.js';
import type { NativeSockets } from '../../core/sockets.js';
import type { Device } from '../../links/devices.js';
import { listen, type Port } from '../../links/port.js';
import { deriveKey } from '../../security/handshake.js';
import type { OpenRail, RailRequest, Reach } from '../request.js';
import { type Path, PathFinder, type Post } from './paths.js';
import { Probes } from './probing.js';

const parentOf = (rank: number): number => (rank - 1) >> 1;

export class SocketRails {
  private port: Port | undefined;
  private sockets: NativeSockets | undefined;
  private readonly rails = new Map<string, OpenRail>();
  private paths: (readonly Path[])[] = [];
  /** Its neighbours in a binary tree, so that the loss of any rank is noticed, and the ranks that relay for it. */
  private watched = new Set<number>();
  /** The longest between two machines, and the same on every rank. */
  roundTripSeconds = 0;

  constructor(private readonly request: RailRequest) {}

  /** Starts listening, and gives what the other ranks need to know. */
  open(allDevices: readonly Device[]): Omit<Post, 'devices'> {
    const { jobKey, rank, topology, settings } = this.request;
    const key = deriveKey(jobKey, new Uint8Array(), 'sockets');
    try {
      this.sockets = this.request.core.commands.makeSockets(key, rank, topology.size, settings.tcpCongestion ?? '');
    } finally {
      key.fill(0);
    }
    this.port = this.listen();
    return { allDevices, port: this.port.number, loopback: this.port.address || '127.0.0.1' };
  }

  /** All ranks call this together. With `insist`, there is no other transport to fall back on. */
  async findPaths(posts: readonly (Post | undefined)[], insist: boolean): Promise<Reach[]> {
    const { engine, rank, settings } = this.request;
    const probes = new Probes(this.request, this.sockets);
    const finder = new PathFinder(this.request, posts, probes);
    await finder.probe(insist);
    this.roundTripSeconds = probes.roundTripSeconds;
    const found = posts.map((_, peer) => finder.pathsTo(peer));
    this.paths = found.map(({ working }) => working);
    const relays = this.paths.flat().flatMap(({ relay }) => relay ?? []);
    this.watched = new Set([parentOf(rank), 2 * rank + 1, 2 * rank + 2, ...relays]);
    return found.map(({ working, problems, cautions }, peer) => {
      const isStriped = working.length > 1 && settings.railPolicy === 'share';
      const rails = working.map(({ rail: name, address, relay, mtu }, number) => {
        const rail = this.railNamed(name);
        const port = posts[relay ?? peer]?.port ?? 0;
        const hasLifeline = this.watched.has(peer) && relay === undefined;
        const path = { peer, number, address, port, relay, mtu, isStriped, hasLifeline };
        this.sockets?.addPath(engine.handle, rail.index, path);
        return rail;
      });
      return { rails, problems, cautions };
    });
  }

  /** Of the paths that drop full packets. */
  get pathMtus(): number[] {
    return this.paths.flat().flatMap(({ mtu }) => mtu ?? []);
  }

  /**
   * Most connections are made when first needed. These are made now: the paths that the peer cannot dial, and one to
   * each rank that this one watches.
   */
  async connectAtOnce(): Promise<void> {
    const { engine, rank } = this.request;
    const { sockets } = this;
    if (!sockets) return;
    for (const [peer, paths] of this.paths.entries()) {
      const watches = this.watched.has(peer) && parentOf(peer) !== rank;
      for (const [number, { rail, address, peerCanDial }] of paths.entries()) {
        if (address && ((watches && number === 0) || !peerCanDial))
          sockets.connect(engine.handle, this.railNamed(rail).index, peer, number);
      }
    }
    while ([...this.rails.values()].some(({ index }) => sockets.isConnecting(engine.handle, index))) await sleep(1);
  }

  /** The connections themselves end with the engine. */
  close(): void {
    this.port?.close();
    this.sockets?.free();
  }

  private listen(): Port {
    const { core, rank, machines, settings, bootstrap, log } = this.request;
    const quiet = !log.shows('warn');
    const oneMachine = new Set(machines).size === 1;
    const shared = bootstrap.port;
    // A helper's port cannot be shared with its client's core, which takes it over.
    if (!core.isLocal) shared?.close?.();
    if (shared && (oneMachine || shared.address === '')) return listen(shared.number, shared.address, quiet, core);
    const localRank = machines.slice(0, rank).filter((machine) => machine === machines[rank]).length;
    const port = settings.port === undefined ? 0 : settings.port + localRank;
    if (port > 65535)
      throw new SealringError('ERR_CONFIG', `the port ${settings.port} plus the local rank ${localRank} is over 65535`);
    return listen(port, oneMachine ? '127.0.0.1' : '', quiet, core);
  }

  private railNamed(name: string): OpenRail {
    const rail = this.rails.get(name) ?? {
      name,
      index: (this.sockets as NativeSockets).addRail(this.request.engine.handle, name),
    };
    this.rails.set(name, rail);
    return rail;
  }
}
