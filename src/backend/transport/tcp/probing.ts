/** Finds out which addresses each machine can dial. Every rank ends up knowing the outcome for all machines. */

import type { NativeSockets, ProbeOutcome } from '../../core/sockets.js';
import type { RailRequest } from '../request.js';
import { type Dial, Dials, isAnswered, type Target } from './dials.js';
import { findPathMtu, LEAST_MTU } from './path-mtu.js';

export interface Finding extends Omit<ProbeOutcome, 'probe'>, Omit<Target, 'port'> {
  /** Set if the path drops longer packets, which the route allows. */
  pathMtu?: number;
}

export class Probes {
  private readonly findings = new Map<string, Finding[]>();
  /** The longest between any two machines. */
  roundTripSeconds = 0;

  constructor(
    private readonly request: RailRequest,
    private readonly sockets: NativeSockets | undefined,
  ) {}

  /** What the machine of rank `from` found when it dialled `peer`, the latest first. */
  findAll(from: number, peer: number): readonly Finding[] {
    return this.findings.get(`${this.request.machines[from]} ${peer}`) ?? [];
  }

  find(from: number, peer: number, address: string): Finding | undefined {
    return this.findAll(from, peer).find((finding) => finding.address === address);
  }

  /** All ranks call this together. With `oneIsEnough`, a peer's other addresses are not waited for once one answers. */
  async run(targets: readonly Target[], seconds: number, oneIsEnough = false): Promise<void> {
    const { share, machines } = this.request;
    const all = await share(await this.dial(targets, seconds, oneIsEnough));
    for (const [rank, found] of all.entries()) {
      for (const finding of found) {
        const others = this.findAll(rank, finding.peer).filter(({ address }) => address !== finding.address);
        this.findings.set(`${machines[rank]} ${finding.peer}`, [finding, ...others]);
        if (!finding.problem) this.roundTripSeconds = Math.max(this.roundTripSeconds, finding.roundTripSeconds);
      }
    }
  }

  private async dial(targets: readonly Target[], seconds: number, oneIsEnough: boolean): Promise<Finding[]> {
    if (!this.sockets) return [];
    const dials = new Dials(this.sockets, this.request.bootstrap);
    const started = targets.map((target): [Target, Dial] => [target, dials.start(target)]);
    await dials.until(() => {
      const answered = new Set(started.filter(([, dial]) => oneIsEnough && isAnswered(dial)).map(([{ peer }]) => peer));
      return started.every(([{ peer }, { outcome }]) => outcome || answered.has(peer));
    }, seconds);
    dials.drop();

    const silence = { problem: `no answer within ${seconds} s`, roundTripSeconds: 0, localAddress: '', routeMtu: 0 };
    // The ranks of one machine share its addresses, so one search serves for all their ports.
    const searches = new Map<string, Promise<number>>();
    const examine = async ([target, { outcome = silence }]: [Target, Dial]): Promise<Finding> => {
      const { peer, address } = target;
      const finding = { ...outcome, peer, address };
      if (outcome.problem) return finding;
      const search = searches.get(address) ?? findPathMtu(dials, target, outcome.routeMtu, outcome.roundTripSeconds);
      searches.set(address, search);
      const pathMtu = await search;
      if (pathMtu === 0) return { ...finding, problem: `the path drops even packets of ${LEAST_MTU} bytes` };
      return pathMtu < outcome.routeMtu ? { ...finding, pathMtu } : finding;
    };
    return Promise.all(started.map(examine)).finally(() => dials.drop());
  }
}
