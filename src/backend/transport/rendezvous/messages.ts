/** What ranks say to each other at the rendezvous. Each message is JSON, inside TLS. */

import { ERROR_CODES, type ErrorCode } from '../../../common/errors.js';
import type { Greeting } from '../../links/enquiry.js';
import type { Link } from '../../links/link.js';

export type Message =
  | Greeting
  /** Rank 0 says whom it still waits for, so that a rank that gives up can name them. */
  | { readonly kind: 'waiting'; readonly missing: string }
  /** All have come. Each rank's address is as rank 0 saw it. */
  | { readonly kind: 'start'; readonly addresses: readonly string[] }
  /** One rank's bytes on the way to rank 0, or all ranks' on the way back, in base64. */
  | { readonly kind: 'round'; readonly parts: readonly string[] }
  | { readonly kind: 'failure'; readonly code: ErrorCode; readonly text: string };

export function say(link: Link, message: Message): void {
  link.send(Buffer.from(JSON.stringify(message)));
}

const isText = (value: unknown): boolean => typeof value === 'string';
const isCount = (value: unknown): boolean => Number.isSafeInteger(value) && (value as number) >= 0;
const areTexts = (value: unknown): boolean => Array.isArray(value) && value.every(isText);

const FIELDS: Record<Message['kind'], Record<string, (value: unknown) => boolean>> = {
  greeting: { version: isCount, rank: isCount, size: isCount, host: isText, process: isText },
  waiting: { missing: isText },
  start: { addresses: areTexts },
  round: { parts: areTexts },
  failure: { code: (value) => ERROR_CODES.includes(value as ErrorCode), text: isText },
};

/** Nothing if the bytes are no message of ours. */
export function parseMessage(bytes: Buffer): Message | undefined {
  try {
    const message = JSON.parse(bytes.toString());
    if (!isText(message.kind) || !Object.hasOwn(FIELDS, message.kind)) return undefined;
    const fields = Object.entries(FIELDS[message.kind as Message['kind']]);
    return fields.every(([name, fits]) => fits(message[name])) ? message : undefined;
  } catch {
    return undefined;
  }
}
