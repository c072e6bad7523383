/** A bootstrap whose rounds the client carries, as through PyTorch's store or its own MPI. */

import { errorOf } from '../backend/core/commands.js';
import type { Bootstrap } from '../backend/transport/bootstrap.js';

/** The client is to give `mine` to all ranks, and to come back with theirs. */
export interface Round {
  readonly mine: Uint8Array;
  readonly seconds: number;
}

export class ClientBootstrap implements Bootstrap {
  readonly kind = 'rendezvous';
  private ask: (round: Round) => void = () => {};
  private settle: (status: number, parts: Uint8Array[]) => void = () => {};

  constructor(
    readonly rank: number,
    readonly size: number,
  ) {
    if (!(rank >= 0 && rank < size)) throw new RangeError(`rank must be from 0 to ${size - 1}, not ${rank}`);
  }

  /** Call it before the round can begin. */
  nextRound(): Promise<Round> {
    return new Promise((resolve) => (this.ask = resolve));
  }

  /** Takes what came of the last round. */
  deliver(status: number, parts: Uint8Array[]): void {
    this.settle(status, parts);
  }

  exchange(mine: Uint8Array, seconds: number): Promise<Uint8Array[]> {
    return new Promise((resolve, reject) => {
      this.settle = (status, parts) =>
        status < 0 ? reject(errorOf(status, 'not every rank answered the handshake')) : resolve(parts);
      this.ask({ mine, seconds });
    });
  }
}
