/** Finds out which addresses each machine can dial. Every rank ends up knowing the outcome for all machines. */

import { setTimeout as sleep } from 'node:timers/promises';
import { SealringError } from '../../../common/errors.js';
import type { NativeSockets, ProbeOutcome } from '../../core/sockets.js';
import type { RailRequest } from '../request.js';

export interface Target {
  readonly peer: number;
  readonly address: string;
  readonly port: number;
}

type Finding = Omit<ProbeOutcome, 'probe'> & Omit<Target, 'port'>;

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
    const { sockets } = this;
    if (!sockets) return [];
    const pending = new Map(targets.map((target) => [sockets.probe(target.peer, target.address, target.port), target]));
    const found: Finding[] = [];
    const answered = new Set<number>();
    const isAwaited = ({ peer }: Target): boolean => !(oneIsEnough && answered.has(peer));
    const started = performance.now();
    for (let waited = 0; waited < 1000 * seconds && [...pending.values()].some(isAwaited); ) {
      await sleep(Math.min(20, waited / 10));
      waited = performance.now() - started;
      if (this.request.bootstrap.abortFlag?.[0])
        throw new SealringError('ERR_PEER_LOST', 'a rank was lost while the world was starting');
      for (const { probe, ...finding } of sockets.takeProbes()) {
        const target = pending.get(probe);
        if (!target) continue;
        pending.delete(probe);
        if (!finding.problem) answered.add(target.peer);
        found.push({ ...finding, peer: target.peer, address: target.address });
      }
    }
    sockets.dropProbes();
    const silence = { problem: `no answer within ${seconds} s`, roundTripSeconds: 0, localAddress: '' };
    return [...found, ...Array.from(pending.values(), ({ peer, address }) => ({ ...silence, peer, address }))];
  }
}
