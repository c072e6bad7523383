/**
 * What ranks exchange in a negotiation. All of it comes from peers, so all of it is checked.
 * A ballot is a header and one bit for each known call. News, sent only when a rank has some, lists unknown calls.
 */

import { SealringError } from '../../common/errors.js';

export const LONGEST_NAME = 1024;
/** Room for the index that a grouped call adds. */
const LONGEST_FULL_NAME = LONGEST_NAME + 16;
const LONGEST_DESCRIPTION = 2048;
export const MOST_NEWS_BYTES = 2 ** 20;
/** The length of the rank's news, then whether it has joined. */
const HEADER_BYTES = 8;

export type Announcement = readonly [name: string, description: string];

export interface Ballot {
  readonly newsBytes: number;
  readonly joined: boolean;
  readonly bits: Uint8Array;
}

const malformed = (rank: number, what: string): SealringError =>
  new SealringError('ERR_INPUT', `in the negotiation of named calls, rank ${rank} sent ${what}`);

/** Grows in steps, as each length needs a recipe of its own. */
const ballotBytes = (known: number): number => HEADER_BYTES + 32 * Math.ceil(known / 256);

export function writeBallot(known: number, ids: readonly number[], newsBytes: number, joined: boolean): Uint8Array {
  const ballot = new Uint8Array(ballotBytes(known));
  new DataView(ballot.buffer).setUint32(0, newsBytes, true);
  ballot[4] = Number(joined);
  for (const id of ids) ballot[HEADER_BYTES + (id >> 3)] |= 1 << (id & 7);
  return ballot;
}

export function readBallot(bytes: Uint8Array, known: number, rank: number): Ballot {
  if (bytes.length !== ballotBytes(known)) throw malformed(rank, `a ballot of ${bytes.length} bytes`);
  const header = new DataView(bytes.buffer, bytes.byteOffset, HEADER_BYTES);
  const [newsBytes, joined] = [header.getUint32(0, true), header.getUint32(4, true)];
  if (newsBytes > MOST_NEWS_BYTES) throw malformed(rank, `${newsBytes} bytes of names, over ${MOST_NEWS_BYTES}`);
  if (joined > 1) throw malformed(rank, 'unknown flags');
  const bits = bytes.subarray(HEADER_BYTES);
  for (let index = known >> 3; index < bits.length; index++) {
    if (bits[index] >> Math.max(0, known - 8 * index) !== 0) throw malformed(rank, 'a vote for an unknown call');
  }
  return { newsBytes, joined: joined === 1, bits };
}

/** As many announcements as fit, as JSON, which keeps even a lone surrogate. The rest wait for the next round. */
export function writeNews(announcements: Iterable<Announcement>): Uint8Array {
  const items: string[] = [];
  let bytes = 1;
  for (const announcement of announcements) {
    const item = JSON.stringify(announcement);
    bytes += Buffer.byteLength(item) + 1;
    if (bytes > MOST_NEWS_BYTES) break;
    items.push(item);
  }
  return new TextEncoder().encode(items.length > 0 ? `[${items.join()}]` : '');
}

function isAnnouncement(item: unknown): item is Announcement {
  const isText = (text: unknown, most: number): boolean =>
    typeof text === 'string' && text !== '' && text.length <= most;
  return (
    Array.isArray(item) &&
    item.length === 2 &&
    isText(item[0], LONGEST_FULL_NAME) &&
    isText(item[1], LONGEST_DESCRIPTION)
  );
}

export function readNews(bytes: Uint8Array, rank: number): Announcement[] {
  if (bytes.length === 0) return [];
  let news: unknown;
  try {
    news = JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(bytes));
  } catch {
    throw malformed(rank, 'names that cannot be read');
  }
  if (!Array.isArray(news) || !news.every(isAnnouncement)) throw malformed(rank, 'something other than names');
  return news;
}
