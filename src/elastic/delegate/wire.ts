/** What travels over the authenticated links between delegates: one JSON object a message. */

import type { Link } from '../../backend/links/index.js';
import type { Message } from '../membership/messages.js';

/** One rank's part of a round that starts the world of membership `number`. The bytes are in base64. */
export interface RoundPart {
  type: 'round';
  job: string;
  number: number;
  round: number;
  bytes: string;
}

/** The job has made a commit in membership `number`, so it must never go on from an older one's state. */
export interface CommitNews {
  type: 'committed';
  job: string;
  number: number;
}

export type Talk = Message | RoundPart | CommitNews;

/** See detours.ts. Each side of a link tells the other of its own links, and passes messages on over them. */
export type DetourTalk =
  | { type: 'linked'; ids: string[] }
  | { type: 'unlinked'; id: string }
  | { type: 'forward'; to: string; message: Talk }
  | { type: 'forwarded'; from: string; seenAt: string; message: Talk };

/** Each side of a link begins with `hello`, and `bye` asks the other to close it. A witness sends only its `gone`. */
export type Wire = Talk | DetourTalk | { type: 'hello'; id: string } | { type: 'bye' };

export const sendOver = (link: Link, message: Wire): void => link.send(Buffer.from(JSON.stringify(message)));

export const decode = (bytes: Uint8Array): Wire => JSON.parse(new TextDecoder().decode(bytes));
