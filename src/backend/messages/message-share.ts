/** Set-up rounds among ranks that have no lanes of their own yet, as sealed messages through their rank 0. */

import { SealringError } from '../../common/errors.js';
import type { Group } from '../calls/recipes.js';
import type { Share } from '../security/sealed-rounds.js';
import { type Messages, message } from './messages.js';

const LONGEST_BYTES = 2 ** 24;

/** Each rank sends its value to rank 0, which sends the list of all back. */
export function shareByMessages(messages: Messages, { rank, topology }: Group): Share {
  const put = async (peer: number, value: unknown): Promise<void> => {
    const bytes = Buffer.from(JSON.stringify([value]));
    await messages.to(peer).start(message(Uint32Array.of(bytes.length)));
    await messages.to(peer).start(message(bytes));
  };
  const take = async <T>(peer: number): Promise<T> => {
    const [length] = await messages.from(peer).start(message(new Uint32Array(1)));
    if (length > LONGEST_BYTES)
      throw new SealringError('ERR_INPUT', `rank ${peer} announced ${length} bytes in set-up`);
    return JSON.parse((await messages.from(peer).start(message(Buffer.alloc(length)))).toString())[0];
  };
  return async <T>(mine: T): Promise<T[]> => {
    if (rank > 0) return put(0, mine).then(() => take<T[]>(0));
    const peers = Array.from({ length: topology.size - 1 }, (_, index) => index + 1);
    const all = [mine, ...(await Promise.all(peers.map((peer) => take<T>(peer))))];
    await Promise.all(peers.map((peer) => put(peer, all)));
    return all;
  };
}
