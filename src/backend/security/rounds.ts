/** Rounds in which every rank hears from every rank, and in which one rank's failure ends all. */

import { ERROR_CODES, SealringError } from '../errors.js';

/** Gives each rank's bytes to all, over a network that may change them. */
export type Exchange = (mine: Uint8Array) => Promise<Uint8Array[]>;

const CARRY_ON = 0xff;

export class Rounds {
  private over = false;

  constructor(
    readonly rank: number,
    readonly size: number,
    private readonly exchange: Exchange,
  ) {}

  async next(mine: Uint8Array): Promise<Buffer[]> {
    this.over = true;
    const messages = await this.exchange(Buffer.concat([Uint8Array.of(CARRY_ON), mine]));
    const quitter = messages.findIndex((message) => message[0] !== CARRY_ON);
    if (quitter >= 0) {
      // The code is not authenticated, and may only choose among ways to fail.
      const code =
        messages[quitter].length === 1 && ERROR_CODES[messages[quitter][0]] === 'ERR_CONFIG'
          ? 'ERR_CONFIG'
          : 'ERR_AUTH';
      const what = code === 'ERR_AUTH' ? 'refused the handshake' : 'could not start';
      throw new SealringError(code, `rank ${quitter} ${what}; its own error says why`);
    }
    this.over = false;
    return messages.map((message) => Buffer.from(message.subarray(1)));
  }

  /** Takes this rank's turn in the next round to say that it has failed, so that no rank waits for it. */
  async abort(error: unknown): Promise<void> {
    if (this.over) return;
    this.over = true;
    const code = error instanceof SealringError ? error.code : 'ERR_CONFIG';
    await this.exchange(Uint8Array.of(ERROR_CODES.indexOf(code))).catch(() => undefined);
  }
}
