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

/** A rank that is still starting may be slow to answer, and the machine may be crowded. */
const LEAST_CONNECT_SECONDS = 8;

export class SocketRails {
  private port: Port | undefined;
  private sockets: NativeSockets | undefined;
  private readonly rails = new Map<string, OpenRail>();
  private paths: (readonly Path[])[] = [];
  /** The longest between two machines, and the same on every rank. */
  roundTripSeconds = 0;

  constructor(private readonly request: RailRequest) {}

  /** Starts listening, and gives what the other ranks need to know. */
  open(allDevices: readonly Device[]): Omit<Post, 'devices'> {
    const { jobKey, rank, topology, settings } = this.request;
    const key = deriveKey(jobKey, new Uint8Array(), 'sockets');
    try {
      const connectSeconds = Math.max(LEAST_CONNECT_SECONDS, settings.heartbeatTimeout);
      this.sockets = this.request.core.commands.makeSockets(
        key,
        rank,
        topology.size,
        settings.tcpCongestion ?? '',
        connectSeconds,
      );
    } finally {
      key.fill(0);
    }
    this.port = this.listen();
    return { allDevices, port: this.port.number, loopback: this.port.address || '127.0.0.1' };
  }

  /** All ranks call this together. With `insist`, there is no other transport to fall back on. */
  async findPaths(posts: readonly (Post | undefined)[], insist: boolean): Promise<Reach[]> {
    const { engine, settings } = this.request;
    const probes = new Probes(this.request, this.sockets);
    const finder = new PathFinder(this.request, posts, probes);
    await finder.probe(insist);
    this.roundTripSeconds = probes.roundTripSeconds;
    return posts.map((post, peer) => {
      const { working, problems } = finder.pathsTo(peer);
      this.paths[peer] = working;
      const striped = working.length > 1 && settings.railPolicy === 'share';
      const rails = working.map(({ rail: name, address }, number) => {
        const rail = this.railNamed(name);
        this.sockets?.addPath(engine.handle, rail.index, peer, number, address, post?.port ?? 0, striped);
        return rail;
      });
      return { rails, problems };
    });
  }

  /**
   * Most connections are made when first needed. These are made now: the paths that only this end can dial, and the
   * one to the rank's parent in a binary tree, whose heartbeats make sure that the loss of any rank is noticed.
   */
  async connectAtOnce(isUsed: (peer: number, rail: OpenRail) => boolean): Promise<void> {
    const { engine, rank } = this.request;
    const { sockets } = this;
    if (!sockets) return;
    for (const [peer, paths] of this.paths.entries()) {
      for (const [number, { rail: name, address, peerCanDial }] of paths.entries()) {
        const rail = this.railNamed(name);
        const toParent = number === 0 && peer === (rank - 1) >> 1;
        if (address && isUsed(peer, rail) && (toParent || !peerCanDial))
          sockets.connect(engine.handle, rail.index, peer);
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
