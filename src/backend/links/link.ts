/** Whole messages over a connection whose other end has proved the job's secret. */

import type { Duplex } from 'node:stream';
import { plainAddress } from './devices.js';

const LENGTH_BYTES = 4;
export const LONGEST_MESSAGE: number = 2 ** 28;
/** How long a link that is closing may take to deliver what was sent. */
const FLUSH_MS = 5000;

export class Link {
  readonly remoteAddress: string;
  private chunks: Buffer[] = [];
  private buffered = 0;
  private awaited: number | undefined;
  private receiver: ((message: Buffer) => void) | undefined;
  private readonly closers: (() => void)[] = [];
  private state: 'open' | 'ended by the peer' | 'closed' = 'open';

  constructor(private readonly socket: Duplex & { remoteAddress?: string; unref?(): void }) {
    this.remoteAddress = plainAddress(socket.remoteAddress ?? '');
    socket.on('data', (chunk: Buffer) => {
      if (this.state !== 'open') return;
      this.chunks.push(chunk);
      this.buffered += chunk.length;
      this.deliver();
    });
    // A link that breaks also closes, which is all that its user needs to know.
    socket.on('error', () => {});
    socket.on('close', () => {
      if (this.state === 'open') this.state = 'ended by the peer';
      this.deliver();
    });
  }

  send(message: Uint8Array): void {
    if (this.state !== 'open') return;
    const length = Buffer.alloc(LENGTH_BYTES);
    length.writeUInt32LE(message.length);
    this.socket.write(Buffer.concat([length, message]));
  }

  /** Replaces the handler. Messages wait until there is one. */
  onMessage(handler: (message: Buffer) => void): void {
    this.receiver = handler;
    queueMicrotask(() => this.deliver());
  }

  /** Called after the last message, if the peer or the network ends the link. */
  onClose(handler: () => void): void {
    this.closers.push(handler);
    queueMicrotask(() => this.deliver());
  }

  /** Delivers what was sent, and calls no more handlers. */
  close(): void {
    if (this.state === 'closed') return;
    this.state = 'closed';
    this.socket.end(() => this.socket.unref?.());
    setTimeout(() => this.socket.destroy(), FLUSH_MS).unref();
  }

  private take(bytes: number): Buffer {
    const all = this.chunks.length === 1 ? this.chunks[0] : Buffer.concat(this.chunks);
    this.chunks = [all.subarray(bytes)];
    this.buffered -= bytes;
    return all.subarray(0, bytes);
  }

  private deliver(): void {
    while (this.receiver && this.state !== 'closed' && this.buffered >= (this.awaited ?? LENGTH_BYTES)) {
      if (this.awaited !== undefined) {
        const message = this.take(this.awaited);
        this.awaited = undefined;
        this.receiver(message);
        continue;
      }
      this.awaited = this.take(LENGTH_BYTES).readUInt32LE();
      if (this.awaited > LONGEST_MESSAGE) this.socket.destroy();
    }
    const unread = !this.receiver && this.buffered > 0;
    if (this.state === 'ended by the peer' && !unread) for (const closer of this.closers.splice(0)) closer();
  }
}
