/** Connections that only check the way to a peer. The core makes them, and this waits for their outcomes. */

import { setTimeout as sleep } from 'node:timers/promises';
import { SealringError } from '../../../common/errors.js';
import type { NativeSockets, ProbeOutcome } from '../../core/sockets.js';
import type { Bootstrap } from '../bootstrap.js';

export interface Target {
  readonly peer: number;
  readonly address: string;
  readonly port: number;
}

export interface Dial {
  /** Absent until it has been answered or has failed. */
  outcome?: Omit<ProbeOutcome, 'probe'>;
}

export const isAnswered = ({ outcome }: Dial): boolean => outcome?.problem === '';

export class Dials {
  private readonly pending = new Map<number, Dial>();

  constructor(
    private readonly sockets: NativeSockets,
    private readonly bootstrap: Bootstrap,
  ) {}

  /** With `mtu`, a packet of that length goes each way, or of the route's own MTU if that is less. */
  start({ peer, address, port }: Target, mtu?: number): Dial {
    const dial: Dial = {};
    this.pending.set(this.sockets.probe(peer, address, port, mtu), dial);
    return dial;
  }

  /** Lets all dials go on until `isDone`, or for `seconds`. */
  async until(isDone: () => boolean, seconds: number): Promise<void> {
    const started = performance.now();
    for (let waited = 0; waited < 1000 * seconds && !isDone(); ) {
      await sleep(Math.min(20, waited / 10));
      waited = performance.now() - started;
      if (this.bootstrap.abortFlag?.[0])
        throw new SealringError('ERR_PEER_LOST', 'a rank was lost while the world was starting');
      for (const { probe, ...outcome } of this.sockets.takeProbes()) {
        Object.assign(this.pending.get(probe) ?? {}, { outcome });
        this.pending.delete(probe);
      }
    }
  }

  drop(): void {
    this.sockets.dropProbes();
    this.pending.clear();
  }
}
