/** Rounds in which every rank hears from every rank, and in which one rank's failure ends all. */

import { ERROR_CODES, SealringError } from '../../common/errors.js';

/** Gives each rank's bytes to all, over a network that may change them. `seconds` shortens the time limit. */
export type Exchange = (mine: Uint8Array, seconds?: number) => Promise<Uint8Array[]>;

const CARRY_ON = 0xff;
/** A failure takes two rounds: one to tell the others, and one to learn that all have heard. */
const PARTING_ROUNDS = 2;
/** A short wait, because if the last round failed only on this rank, the others have finished and will not answer. */
const PARTING_SECONDS = 5;

export class Rounds {
  private broken = false;

  constructor(
    readonly rank: number,
    readonly size: number,
    private readonly exchange: Exchange,
  ) {}

  async next(mine: Uint8Array): Promise<Buffer[]> {
    this.broken = true;
    const messages = await this.exchange(Buffer.concat([Uint8Array.of(CARRY_ON), mine]));
    this.broken = false;
    const quitter = messages.findIndex((message) => message[0] !== CARRY_ON);
    if (quitter >= 0) {
      // The error code is not authenticated, so it may only decide which error is thrown.
      const code =
        messages[quitter].length === 1 && ERROR_CODES[messages[quitter][0]] === 'ERR_CONFIG'
          ? 'ERR_CONFIG'
          : 'ERR_AUTH';
      const what = code === 'ERR_AUTH' ? 'refused the handshake' : 'could not start';
      throw new SealringError(code, `rank ${quitter} ${what}; its own error says why`);
    }
    return messages.map((message) => Buffer.from(message.subarray(1)));
  }

  /**
   * Reports this rank's failure in each round until all ranks report one, so that no rank is left waiting. A rank that
   * has only heard of a failure reports it too, because an attacker may have told that rank alone.
   */
  async abort(error: unknown): Promise<void> {
    const code = Uint8Array.of(ERROR_CODES.indexOf(error instanceof SealringError ? error.code : 'ERR_CONFIG'));
    for (let round = 0; round < PARTING_ROUNDS && !this.broken; round++) {
      const messages = await this.exchange(code, PARTING_SECONDS).catch(() => []);
      if (messages.every((message) => message[0] !== CARRY_ON)) break;
    }
    this.broken = true;
  }
}
