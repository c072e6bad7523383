import { createCipheriv, createDecipheriv } from 'node:crypto';
import { SealringError } from '../../common/errors.js';
import { deriveKey } from './handshake.js';
import type { Rounds } from './rounds.js';

/** Gives each rank's value, which must survive JSON, to all. */
export type Share = <T>(mine: T) => Promise<T[]>;

const TAG_BYTES = 16;

/** The rounds after the handshake, in which ranks exchange names and addresses under the job key. */
export class SealedRounds {
  private readonly key: Uint8Array;
  private round = 0;

  constructor(
    private readonly rounds: Rounds,
    jobKey: Uint8Array,
  ) {
    this.key = deriveKey(jobKey, new Uint8Array(), 'set-up');
  }

  readonly share: Share = async <T>(mine: T): Promise<T[]> => {
    this.round++;
    const cipher = createCipheriv('aes-256-gcm', this.key, this.nonceOf(this.rounds.rank));
    const sealed = Buffer.concat([cipher.update(JSON.stringify([mine])), cipher.final(), cipher.getAuthTag()]);
    return (await this.rounds.next(sealed)).map((message, rank) => this.open<T>(message, rank));
  };

  wipe(): void {
    this.key.fill(0);
  }

  private nonceOf(rank: number): Uint32Array {
    return Uint32Array.of(this.round, rank, 0);
  }

  private open<T>(message: Buffer, rank: number): T {
    try {
      const decipher = createDecipheriv('aes-256-gcm', this.key, this.nonceOf(rank), { authTagLength: TAG_BYTES });
      decipher.setAuthTag(message.subarray(-TAG_BYTES));
      return JSON.parse(
        Buffer.concat([decipher.update(message.subarray(0, -TAG_BYTES)), decipher.final()]).toString(),
      )[0];
    } catch {
      throw new SealringError('ERR_AUTH', `a set-up message of rank ${rank} was changed or replayed`);
    }
  }
}

/** Shares what `work` returns. If it throws on any rank, all ranks throw, so that none waits for another. */
export async function shareOutcome<T>(share: Share, work: () => T): Promise<T[]> {
  let outcome: { value?: T; problem?: string };
  let own: unknown;
  try {
    outcome = { value: work() };
  } catch (error) {
    own = error;
    outcome = { problem: (error as Error).message };
  }
  const outcomes = await share(outcome);
  if (own) throw own;
  const failed = outcomes.findIndex(({ problem }) => problem !== undefined);
  if (failed >= 0) throw new SealringError('ERR_CONFIG', `on rank ${failed}, ${outcomes[failed].problem}`);
  return outcomes.map(({ value }) => value as T);
}
