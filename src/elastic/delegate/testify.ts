/** The program that a witness runs once its rank has ended. Standard input holds its brief and the last testaments. */

import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { failedWith, STALLED } from '../../backend/links/index.js';
import type { SealringError } from '../../common/errors.js';
import type { Contact, Testament } from '../membership/messages.js';
import { addressOf, dialDelegate } from './addresses.js';
import { sendOver } from './wire.js';
import type { Brief } from './witness.js';

const RETRY_MS = 500;

const [briefLine, ...lines] = readFileSync(0, 'utf8').split('\n');
const { secret, job, seconds }: Brief = JSON.parse(briefLine);
/** A member that is cut off has given up by then. */
const patience = setTimeout(() => process.exit(), Math.min(1000 * seconds, 2 ** 31 - 1));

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
async function tell(member: Contact, testament: Testament): Promise<void> {
  for (; ; await sleep(RETRY_MS)) {
    try {
      const link = await dialDelegate(addressOf(member), Buffer.from(secret, 'hex'), job);
      await new Promise<void>((resolve) => {
        link.onMessage(() => {});
        link.onClose(resolve);
        sendOver(link, { type: 'gone', testament });
      });
      return;
    } catch (error) {
      if (failedWith(error, 'ECONNREFUSED') || (error as SealringError).code === 'ERR_AUTH') return;
      // The member is frozen. Its own time limit does not run meanwhile, so ours begins again.
      if (failedWith(error, STALLED)) patience.refresh();
    }
  }
}

const testament = lines.flatMap(parseWhole).at(-1);
if (testament) {
  const known = [...(testament.membership?.members ?? []), ...(testament.votes.accepted?.next.members ?? [])];
  const others = new Map(known.filter(({ id }) => id !== testament.id).map((member) => [member.id, member]));
  await Promise.all([...others.values()].map((member) => tell(member, testament)));
}
process.exit();
