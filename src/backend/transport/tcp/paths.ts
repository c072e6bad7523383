/** Settles the paths between ranks: which addresses they use, and which end can dial. */

import { addressOf, type Device } from '../../links/devices.js';
import { addressToDial, pairDevices } from '../pairing.js';
import type { RailRequest } from '../request.js';
import type { Probes, Target } from './probing.js';

const PAIRED_SECONDS = 3;
const LAST_RESORT_SECONDS = 10;

/** What a rank tells the others of its sockets. */
export interface Post {
  /** The devices that may be paired. */
  readonly devices: readonly Device[];
  /** Those too whose address other machines have as well, as hosts behind different NATs may. */
  readonly allDevices: readonly Device[];
  readonly port: number;
  /** Where its own machine reaches it. */
  readonly loopback: string;
}

export interface Path {
  /** The name of this rank's rail. */
  readonly rail: string;
  /** Absent if this end cannot dial. */
  readonly address: string | undefined;
  readonly peerCanDial: boolean;
}

export interface Paths {
  readonly working: readonly Path[];
  readonly problems: readonly string[];
}

interface Candidate {
  readonly mine: Device;
  readonly theirs: Device;
  /** The peer's address, and this rank's, that the other would dial. */
  readonly there: string;
  readonly here: string;
}

const railOf = ({ name, railName }: Device): string => railName ?? name;

export class PathFinder {
  private readonly ranksOfMachine = new Map<number, number[]>();

  /** `posts` is by rank, and empty for a rank that uses no sockets. */
  constructor(
    private readonly request: RailRequest,
    private readonly posts: readonly (Post | undefined)[],
    private readonly probes: Probes,
  ) {
    for (const [rank, machine] of request.machines.entries()) {
      if (posts[rank]) this.ranksOfMachine.set(machine, [...(this.ranksOfMachine.get(machine) ?? []), rank]);
    }
  }

  /** Dials each pair of devices. With `insist`, ranks that this leaves apart then try every address that is known. */
  async probe(insist: boolean): Promise<void> {
    const { startTimeout } = this.request.settings;
    if (this.ranksOfMachine.size < 2) return;
    const paired = (from: number, peer: number): string[] => this.candidates(from, peer).map(({ there }) => there);
    await this.probes.run(this.targets(paired), Math.min(PAIRED_SECONDS, startTimeout / 2));
    if (!insist) return;
    const others = (from: number, peer: number): string[] =>
      this.candidates(from, peer).some((candidate) => this.works(from, peer, candidate)) ? [] : this.everyAddress(peer);
    await this.probes.run(this.targets(others), Math.min(LAST_RESORT_SECONDS, startTimeout / 2), true);
  }

  pathsTo(peer: number): Paths {
    const { rank, machines, hostNames } = this.request;
    const [own, post] = [this.posts[rank], this.posts[peer]];
    if (peer === rank || !own || !post) return { working: [], problems: [] };
    const candidates = this.candidates(rank, peer);
    if (machines[rank] === machines[peer]) {
      const rails = candidates.length > 0 ? candidates.map(({ mine }) => railOf(mine)) : ['lo'];
      return { working: rails.map((rail) => ({ rail, address: post.loopback, peerCanDial: true })), problems: [] };
    }

    const failed = candidates.filter((candidate) => !this.works(rank, peer, candidate));
    if (failed.length < candidates.length) {
      const working = candidates
        .filter((candidate) => !failed.includes(candidate))
        .map(({ mine, there, here }) => ({
          rail: railOf(mine),
          address: this.reaches(rank, peer, there) ? there : undefined,
          peerCanDial: this.reaches(peer, rank, here),
        }));
      const problems = failed.map(
        ({ mine, theirs, there }) =>
          `the rail ${railOf(mine)} did not connect to ${railOf(theirs)} of rank ${peer} on ${hostNames[peer]} (${this.attempt(rank, peer, there)})`,
      );
      return { working, problems };
    }

    const address = this.probes.findAll(rank, peer).find(({ problem }) => !problem)?.address;
    const peerCanDial = this.probes.findAll(peer, rank).some(({ problem }) => !problem);
    if (!address && !peerCanDial) return { working: [], problems: [this.explainGap(peer)] };
    const source = address && this.probes.find(rank, peer, address)?.localAddress;
    const device = own.allDevices.find(({ cidrs }) => cidrs.map(addressOf).includes(source ?? '')) ?? own.allDevices[0];
    return { working: [{ rail: device ? railOf(device) : 'tcp', address, peerCanDial }], problems: [] };
  }

  private candidates(from: number, peer: number): Candidate[] {
    return pairDevices(this.posts[from]?.devices ?? [], this.posts[peer]?.devices ?? [], from < peer).map(
      ([mine, theirs]) => ({
        mine,
        theirs,
        there: addressToDial(mine, theirs),
        here: addressToDial(theirs, mine),
      }),
    );
  }

  private everyAddress(rank: number): string[] {
    const own = this.posts[rank]?.allDevices.flatMap(({ cidrs }) => cidrs.map(addressOf)) ?? [];
    return [...new Set([...(this.request.bootstrap.addressesOf?.(rank) ?? []), ...own])];
  }

  /** A machine's ranks divide the peers among them, so that each port is dialled once from each machine. */
  private targets(addressesFor: (from: number, peer: number) => string[]): Target[] {
    const { rank, machines } = this.request;
    const neighbours = this.ranksOfMachine.get(machines[rank]) ?? [];
    return this.posts.flatMap((post, peer) => {
      if (!post || machines[peer] === machines[rank] || neighbours[peer % neighbours.length] !== rank) return [];
      const addresses = new Set(neighbours.flatMap((from) => addressesFor(from, peer)));
      return Array.from(addresses, (address) => ({ peer, address, port: post.port }));
    });
  }

  private reaches(from: number, peer: number, address: string): boolean {
    return this.probes.find(from, peer, address)?.problem === '';
  }

  private works(from: number, peer: number, { there, here }: Candidate): boolean {
    return this.reaches(from, peer, there) || this.reaches(peer, from, here);
  }

  private attempt(from: number, peer: number, address: string): string {
    return `port ${this.posts[peer]?.port} of ${address}: ${this.probes.find(from, peer, address)?.problem}`;
  }

  private explainGap(peer: number): string {
    const { rank, hostNames } = this.request;
    const attempts = (from: number, to: number): string => {
      const tried = this.probes.findAll(from, to);
      const outcome =
        tried.map(({ address }) => this.attempt(from, to, address)).join(', ') ||
        `no address for port ${this.posts[to]?.port}`;
      return `from ${hostNames[from]}, ${outcome}`;
    };
    return (
      `rank ${rank} on ${hostNames[rank]} and rank ${peer} on ${hostNames[peer]} cannot reach each other ` +
      `(${attempts(rank, peer)}; ${attempts(peer, rank)}). Fix the ports with --port or SEALRING_PORT, and open them on one of the two`
    );
  }
}
