/** Settles the paths between ranks: which addresses they use, which end can dial, and who relays if neither can. */

import { addressOf, type Device } from '../../links/devices.js';
import { addressToDial, pairDevices } from '../pairing.js';
import type { Caution, RailRequest } from '../request.js';
import type { Target } from './dials.js';
import type { Finding, Probes } from './probing.js';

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
  /** The rank whose `address` that is, if not the peer's. */
  readonly relay?: number;
  /** Set if the path drops longer packets, which the route allows. */
  readonly mtu?: number;
}

export interface Paths {
  readonly working: readonly Path[];
  readonly problems: readonly string[];
  readonly cautions: readonly Caution[];
}

interface Candidate {
  readonly mine: Device;
  readonly theirs: Device;
  /** The peer's address, and this rank's, that the other would dial. */
  readonly there: string;
  readonly here: string;
}

const railOf = ({ name, railName }: Device): string => railName ?? name;

function leastPathMtu(...findings: (Finding | undefined)[]): number | undefined {
  const mtus = findings.flatMap((finding) => finding?.pathMtu ?? []);
  return mtus.length > 0 ? Math.min(...mtus) : undefined;
}

export class PathFinder {
  private readonly ranksOfMachine = new Map<number, number[]>();
  private insists = false;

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

  /**
   * Dials each pair of devices. With `insist`, ranks that this leaves apart then try every address that is known, and
   * take a relay if that fails too.
   */
  async probe(insist: boolean): Promise<void> {
    const { startTimeout } = this.request.settings;
    this.insists = insist;
    if (this.ranksOfMachine.size < 2) return;
    const paired = (from: number, peer: number): string[] => this.candidates(from, peer).map(({ there }) => there);
    await this.probes.run(this.targets(paired), Math.min(PAIRED_SECONDS, startTimeout / 2));
    if (!insist) return;
    let seconds = PAIRED_SECONDS;
    const others = this.targets((from, peer) => {
      if (this.candidates(from, peer).some((candidate) => this.works(from, peer, candidate))) return [];
      // Where a relay would do, the start is not held up for a second try.
      if (this.relayBetween(from, peer) !== undefined)
        return this.everyAddress(peer).filter((address) => !this.probes.find(from, peer, address));
      seconds = LAST_RESORT_SECONDS;
      return this.everyAddress(peer);
    });
    await this.probes.run(others, Math.min(seconds, startTimeout / 2), true);
  }

  pathsTo(peer: number): Paths {
    const { rank, hostNames } = this.request;
    const { working, problems } = this.directPaths(rank, peer);
    const isApart = working.length === 0 && problems.length > 0;
    const relay = isApart && this.insists ? this.relayBetween(rank, peer) : undefined;
    if (relay === undefined)
      return { working, problems, cautions: working.flatMap((path) => this.warnOfMtu(path, peer)) };

    const [mine, theirs] = [this.legsTo(relay, rank), this.legsTo(relay, peer)];
    const relayed = Array.from({ length: Math.max(mine.length, theirs.length) }, (_, index) => ({
      ...mine[index % mine.length],
      peerCanDial: false,
      relay,
    }));
    const text = `${hostNames[rank]} and ${hostNames[peer]} cannot reach each other, so ${hostNames[relay]} relays their sealed traffic`;
    const remedy = 'for a direct path, fix the ports with --port or SEALRING_PORT, and open them on one of the two';
    return { working: relayed, problems: [], cautions: [{ text, remedy }] };
  }

  private directPaths(from: number, peer: number): Omit<Paths, 'cautions'> {
    const { machines, hostNames } = this.request;
    const [own, post] = [this.posts[from], this.posts[peer]];
    if (peer === from || !own || !post) return { working: [], problems: [] };
    const candidates = this.candidates(from, peer);
    if (machines[from] === machines[peer]) {
      const rails = candidates.length > 0 ? candidates.map(({ mine }) => railOf(mine)) : ['lo'];
      return { working: rails.map((rail) => ({ rail, address: post.loopback, peerCanDial: true })), problems: [] };
    }

    const failed = candidates.filter((candidate) => !this.works(from, peer, candidate));
    if (failed.length < candidates.length) {
      const working = candidates
        .filter((candidate) => !failed.includes(candidate))
        .map(({ mine, there, here }) => ({
          rail: railOf(mine),
          address: this.reaches(from, peer, there) ? there : undefined,
          peerCanDial: this.reaches(peer, from, here),
          mtu: leastPathMtu(this.probes.find(from, peer, there), this.probes.find(peer, from, here)),
        }));
      const problems = failed.map(
        ({ mine, theirs, there }) =>
          `the rail ${railOf(mine)} did not connect to ${railOf(theirs)} of rank ${peer} on ${hostNames[peer]} (${this.attempt(from, peer, there)})`,
      );
      return { working, problems };
    }

    const forth = this.probes.findAll(from, peer).find(({ problem }) => !problem);
    const back = this.probes.findAll(peer, from).find(({ problem }) => !problem);
    if (!forth && !back) return { working: [], problems: [this.explainGap(from, peer)] };
    const source = forth?.localAddress ?? '';
    const device = own.allDevices.find(({ cidrs }) => cidrs.map(addressOf).includes(source)) ?? own.allDevices[0];
    const rail = device ? railOf(device) : 'tcp';
    const path = { rail, address: forth?.address, peerCanDial: back !== undefined, mtu: leastPathMtu(forth, back) };
    return { working: [path], problems: [] };
  }

  private legsTo(relay: number, from: number): Path[] {
    return this.directPaths(from, relay).working.filter(({ address }) => address);
  }

  /** A rank that both can dial. Both ends find the same, and different pairs begin their search at different ranks. */
  private relayBetween(a: number, b: number): number | undefined {
    const { machines } = this.request;
    const thirds = [...machines.keys()].filter((rank) => ![machines[a], machines[b]].includes(machines[rank]));
    const first = (a + b) % thirds.length;
    return [...thirds.slice(first), ...thirds.slice(0, first)].find((relay) =>
      [a, b].every((end) => this.legsTo(relay, end).length > 0),
    );
  }

  private warnOfMtu({ rail, mtu }: Path, peer: number): Caution[] {
    if (mtu === undefined) return [];
    const { rank, hostNames } = this.request;
    const path = `the path from ${hostNames[rank]} to ${hostNames[peer]} on ${rail}`;
    const text = `${path} has an MTU of ${mtu}, and drops longer packets without a word, so the job sends none longer`;
    return [
      { text, remedy: `raise the MTU of the switches and tunnels between them, or on both hosts set it to ${mtu}` },
    ];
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

  private explainGap(rank: number, peer: number): string {
    const { hostNames } = this.request;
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
