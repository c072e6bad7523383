/**
 * A dissemination barrier among one leader per host, with a binomial tree inside it. Data rides on the messages that
 * are edges of the tree, so that every rank hears from every rank at no cost in rounds.
 */

import type { Frame } from '../../plan/steps.js';
import type { Topology } from '../../plan/topology.js';
import { type Builder, range, SCRATCH, tag } from './builder.js';
import { ceilLog2 } from './patterns.js';
import { rotate } from './subgroups.js';

/** Each host's ranks, the root's host first and the root first in it. A host's first rank is its leader. */
export function hostsFromRoot(topology: Topology, root: number): (readonly number[])[] {
  const hosts = rotate(topology.hosts, topology.hostOf[root]);
  hosts[0] = rotate(hosts[0], topology.localRankOf[root]);
  return hosts;
}

/**
 * A frame without data. A rank that opens it has heard from its origin, and from every rank that the origin had heard
 * from.
 */
export const presence = (origin: number, round = 0): Frame => ({ origin, id: tag('presence', round), blocks: [] });

/** An edge of the tree, by positions in `hostsFromRoot`. */
export interface Edge {
  readonly parent: number;
  readonly child: number;
  /** The child and all below it. */
  readonly subtree: readonly number[];
  readonly round: number;
}

export interface Cargo {
  readonly direction: 'from root' | 'to root';
  frames(edge: Edge): readonly Frame[];
  /** Whether one of the frames is sealed and opened on this edge itself. If so, no `presence` frame is needed. */
  showsPresence(edge: Edge): boolean;
  /** Before the frames are sent: seals those that are this rank's. */
  load(frames: readonly Frame[], edge: Edge): void;
  /** After they are received: opens those that are for this host. */
  unload(frames: readonly Frame[], edge: Edge): void;
}

function runRounds(b: Builder, hosts: readonly (readonly number[])[], cargo?: Cargo): void {
  const size = hosts.length;
  const me = hosts.findIndex(([leader]) => leader === b.rank);
  const outward = cargo?.direction === 'from root';
  const rounds = ceilLog2(size);
  for (let round = 0; round < rounds; round++) {
    const distance = 2 ** (outward ? rounds - 1 - round : round);
    const stride = outward ? distance : size - distance;
    const message = (sender: number): { edge?: Edge; frames: readonly Frame[]; empty: Frame[] } => {
      const empty = [presence(hosts[sender][0], round)];
      const child = outward ? sender + distance : sender;
      if (!cargo || child >= size || child % (2 * distance) !== distance) return { frames: [], empty };
      const edge = { parent: child - distance, child, subtree: range(Math.min(distance, size - child), child), round };
      return { edge, frames: cargo.frames(edge), empty: cargo.showsPresence(edge) ? [] : empty };
    };

    const sent = message(me);
    if (sent.edge) cargo?.load(sent.frames, sent.edge);
    for (const frame of sent.empty) b.seal(frame, SCRATCH);
    b.send(hosts[(me + stride) % size][0], [...sent.frames, ...sent.empty]);

    const sender = (me - stride + size) % size;
    const received = message(sender);
    b.recv(hosts[sender][0], [...received.frames, ...received.empty]);
    for (const frame of received.empty) b.open(frame, SCRATCH);
    if (received.edge) cargo?.unload(received.frames, received.edge);
  }
}

/** Leaders wait for their hosts, run the rounds, and release their hosts. */
export function disseminate(b: Builder, hosts: readonly (readonly number[])[], cargo?: Cargo): void {
  const [leader] = hosts[positionFromRoot(b, hosts[0][0])];
  if (b.rank === leader) {
    b.waitForHost(tag('local'));
    runRounds(b, hosts, cargo);
    b.signal(tag('release'));
  } else {
    b.signal(tag('local'));
    b.wait(leader, tag('release'));
  }
}

/** Where this rank's host stands in `hostsFromRoot`. */
export const positionFromRoot = ({ topology, host }: Builder, root: number): number =>
  (host - topology.hostOf[root] + topology.hosts.length) % topology.hosts.length;
