/** Set-up rounds among ranks that have no lanes of their own yet, as private messages in their parent's mailbox. */

import { FIRST_PRIVATE_TAG, type Mailbox, messageCall } from './mailbox.js';

/** The most JSON that one rank shares in a round: an arena's name, or an error's message. */
const BYTES_PER_RANK = 1024;

/** A tag that the ranks who know `id` agree on. Two ids have the same one with a chance of 2^-47. */
export const privateTag = (id: bigint): number => FIRST_PRIVATE_TAG + Number(id >> 17n);

/** Each of `members` sends its value to the first, which sends the list of all back. `rank` is this one among them. */
export function shareByMessages(mailbox: Mailbox, members: readonly number[], rank: number, tag: number) {
  const put = (peer: number, value: unknown): Promise<void> =>
    mailbox.start(messageCall('send', peer, tag, Buffer.from(JSON.stringify([value]))));
  const take = async <T>(peer: number, values: number): Promise<T> => {
    const bytes = Buffer.alloc(values * BYTES_PER_RANK + 1);
    await mailbox.start(messageCall('receive', peer, tag, bytes.subarray(0, -1)));
    return JSON.parse(bytes.toString('utf8', 0, bytes.indexOf(0)))[0];
  };
  const [first, ...others] = members;
  return async <T>(mine: T): Promise<T[]> => {
    if (rank > 0) return put(first, mine).then(() => take<T[]>(first, members.length));
    const all = [mine, ...(await Promise.all(others.map((peer) => take<T>(peer, 1))))];
    await Promise.all(others.map((peer) => put(peer, all)));
    return all;
  };
}
