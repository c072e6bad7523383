/** Which ranks share a host. Hosts are numbered in the order of their lowest rank. */
export class Topology {
  readonly size: number;
  /** Each host's ranks, ascending. */
  readonly hosts: readonly (readonly number[])[];
  readonly hostOf: readonly number[];
  readonly localRankOf: readonly number[];

  /** Ranks with equal labels share a host. */
  constructor(labelOfRank: readonly (number | string)[]) {
    const hostOfLabel = new Map<number | string, number>();
    const hosts: number[][] = [];
    const localRankOf: number[] = [];
    this.hostOf = labelOfRank.map((label, rank) => {
      const host = hostOfLabel.get(label) ?? hosts.push([]) - 1;
      hostOfLabel.set(label, host);
      localRankOf.push(hosts[host].push(rank) - 1);
      return host;
    });
    this.size = labelOfRank.length;
    this.hosts = hosts;
    this.localRankOf = localRankOf;
  }

  /** The ranks on this rank's host, itself included. */
  neighbours(rank: number): readonly number[] {
    return this.hosts[this.hostOf[rank]];
  }

  shareHost(a: number, b: number): boolean {
    return this.hostOf[a] === this.hostOf[b];
  }
}
