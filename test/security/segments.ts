/** The frame format of docs/security.md, written again with none of the product's code. */

import { hkdfSync } from 'node:crypto';
import { gcm } from '@noble/ciphers/aes.js';

export const TEST_JOB_KEY = Buffer.from('TEST ONLY, NOT A SECRET: JOB KEY');
export const HEADER_BYTES = 48;
export const OVERHEAD = 80;
/** Where each field of the header starts. */
export const FIELDS = {
  version: 0,
  origin: 4,
  lane: 8,
  slice: 16,
  frame: 24,
  part: 28,
  epoch: 32,
  length: 36,
  members: 40,
};

export function splitSegments(message: Buffer): Buffer[] {
  if (message.length === 0) return [];
  const end = OVERHEAD + message.readUInt32LE(FIELDS.length);
  return [message.subarray(0, end), ...splitSegments(message.subarray(end))];
}

const field = (segment: Buffer, name: keyof typeof FIELDS, bytes: number): Buffer =>
  segment.subarray(FIELDS[name], FIELDS[name] + bytes);

export function keyOf(segment: Buffer, keyBytes = 32): Buffer {
  const info = Buffer.concat([field(segment, 'lane', 8), field(segment, 'origin', 4), field(segment, 'epoch', 4)]);
  return Buffer.from(hkdfSync('sha256', TEST_JOB_KEY, 'sealring frames', info, keyBytes));
}

export const nonceOf = (segment: Buffer): Buffer =>
  Buffer.concat([field(segment, 'slice', 6), field(segment, 'frame', 3), field(segment, 'part', 3)]);

const cipherOf = (segment: Buffer, keyBytes?: number) =>
  gcm(keyOf(segment, keyBytes), nonceOf(segment), segment.subarray(0, HEADER_BYTES));

export function openSegment(segment: Buffer, keyBytes?: number): { call: number; payload: Buffer } {
  const plaintext = Buffer.from(cipherOf(segment, keyBytes).decrypt(segment.subarray(HEADER_BYTES)));
  return { call: Number(plaintext.readBigUInt64LE(8)), payload: plaintext.subarray(16) };
}

/** An authentic control message, whatever it holds. */
export function sealControl(from: number, to: number, count: number, lane: bigint, call: bigint, payload: Buffer) {
  const header = Buffer.alloc(HEADER_BYTES);
  header.writeUInt32LE(1, FIELDS.version);
  header.writeUInt32LE(from, FIELDS.origin);
  header.writeUInt32LE(count, FIELDS.slice);
  header.writeUInt32LE(to, FIELDS.frame);
  header.writeUInt32LE(payload.length, FIELDS.length);
  const signature = Buffer.from(BigUint64Array.of(lane, call).buffer);
  return Buffer.concat([header, cipherOf(header).encrypt(Buffer.concat([signature, payload]))]);
}
