/** The program that a witness runs once its rank has ended. Standard input holds the secret and the last testaments. */

import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Contact, Testament } from '../membership/messages.js';
import { addressOf, dialDelegate, isRefusal } from './addresses.js';
import { sendOver } from './wire.js';

/** How long a witness keeps trying to reach a member, which may only be frozen or cut off. */
const PATIENCE_MS = 30_000;
const RETRY_MS = 500;

function parseWhole(line: string): Testament | [] {
  try {
    return JSON.parse(line);
  } catch {
    return [];
  }
}

/**
 * Delivers the testament to one member. It ends when the member confirms by closing the link, or turns out to be gone
 * too.
 */
async function tell(member: Contact, testament: Testament, secret: Uint8Array): Promise<void> {
  for (; ; await sleep(RETRY_MS)) {
    try {
      const link = await dialDelegate(addressOf(member), secret);
      await new Promise<void>((resolve) => {
        link.onMessage(() => {});
        link.onClose(resolve);
        sendOver(link, { type: 'gone', testament });
      });
      return;
    } catch (error) {
      if (isRefusal(error)) return;
    }
  }
}

const [secret, ...lines] = readFileSync(0, 'utf8').split('\n');
const testament = lines.flatMap(parseWhole).at(-1);
if (testament) {
  const known = [...(testament.membership?.members ?? []), ...(testament.votes.accepted?.next.members ?? [])];
  const others = new Map(known.filter(({ id }) => id !== testament.id).map((member) => [member.id, member]));
  const told = [...others.values()].map((member) => tell(member, testament, Buffer.from(secret, 'hex')));
  await Promise.race([Promise.all(told), sleep(PATIENCE_MS)]);
}
process.exit();
