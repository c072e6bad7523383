/**
 * The helper: the process that runs set-up and planning for a client that is not Node. The client's core starts it, with
 * a socket for its requests and one for our commands; native/api/client/helper_process.cc is the other side.
 */

import { readSync, writeSync } from 'node:fs';
import { Socket } from 'node:net';
import { connect, statusOf } from '../backend/core/commands.js';
import { Core, type CoreCommands } from '../backend/core/core.js';
import { decode } from '../backend/core/values.js';
import { CopiedCalls } from './copied-calls.js';
import { Requests } from './requests.js';

const [REQUESTS, COMMANDS] = [3, 4];
const LENGTH_BYTES = 4;

interface HelperCommands extends CoreCommands {
  answer(question: number, status: number, answerOrMessage: unknown): void;
}

/** The client is gone, and with it the core. Exit handlers would only send it more commands. */
function vanish(): never {
  process.kill(process.pid, 'SIGKILL');
  throw new Error('the client has ended');
}

function transferAll(bytes: Uint8Array, transfer: (descriptor: number, bytes: Uint8Array) => number): Uint8Array {
  try {
    for (let done = 0; done < bytes.length; ) done += transfer(COMMANDS, bytes.subarray(done)) || vanish();
  } catch {
    vanish();
  }
  return bytes;
}

const write = (descriptor: number, bytes: Uint8Array): number => writeSync(descriptor, bytes);

/** It blocks, as a command in Node's own process does. */
function send(command: Uint8Array): Uint8Array {
  const length = Buffer.alloc(LENGTH_BYTES);
  length.writeUInt32LE(command.length);
  for (const bytes of [length, command]) transferAll(bytes, write);
  transferAll(length, readSync);
  return transferAll(Buffer.alloc(length.readUInt32LE()), readSync);
}

// Terminals and schedulers signal a whole job. The client may handle that and go on, and the helper ends only with it.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGUSR1', 'SIGUSR2']) process.on(signal, () => {});

const commands = connect<HelperCommands>(send);
const copies = new CopiedCalls();
const requests = new Requests(new Core(commands, copies.access));

/** Leaves every world as a Node script that exits with `status` does. The answer is the status after that. */
function exit(question: number, status: number): void {
  process.on('exit', () => commands.answer(question, 0, Number(process.exitCode)));
  process.exit(status);
}

async function serve([question, name, values]: [number, string, unknown[]]): Promise<void> {
  if (name === 'finished') return copies.collect();
  if (name === 'exit') return exit(question, values[0] as number);
  try {
    const request = requests[name as keyof Requests] as (...values: unknown[]) => unknown;
    commands.answer(question, 0, await request.apply(requests, values));
  } catch (error) {
    commands.answer(question, statusOf(error), (error as Error).message);
  }
}

let unread = Buffer.alloc(0);
new Socket({ fd: REQUESTS, readable: true })
  .on('data', (chunk: Buffer) => {
    unread = Buffer.concat([unread, chunk]);
    while (unread.length >= LENGTH_BYTES && unread.length >= LENGTH_BYTES + unread.readUInt32LE()) {
      const end = LENGTH_BYTES + unread.readUInt32LE();
      const request = decode(unread.subarray(LENGTH_BYTES, end)) as Parameters<typeof serve>[0];
      unread = unread.subarray(end);
      void serve(request);
    }
  })
  .on('error', vanish)
  .on('end', vanish);
