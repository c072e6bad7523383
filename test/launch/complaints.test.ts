import { expect, it } from 'vitest';
import { Complaints } from '../../src/launch/complaints.js';

function hear(...chunks: string[]) {
  const complaints = new Complaints();
  const text = chunks.map((chunk) => complaints.withoutRepeats(Buffer.from(chunk)).toString()).join('');
  return { text, speakFor: [0, 1].filter((rank) => complaints.speakForJob(rank)) };
}

it('passes a shared complaint once, and all other text as it is', () => {
  const [complaint, rest] = ['sealring: no é\n  remedy\n', 'sealring: warning: slow\nother\n'];
  expect(hear(complaint + rest, rest + complaint)).toEqual({ text: complaint + rest + rest, speakFor: [0, 1] });
});

it('leaves a rank to be named if it failed alone, in silence or among other complaints', () => {
  expect(hear('sealring: disk full\n').speakFor).toEqual([0]);
  expect(hear('Error: a bug\n').speakFor).toEqual([]);
  expect(hear('sealring: disk full\n', 'sealring: rank 1 left\n', 'sealring: rank 1 left\n').speakFor).toEqual([]);
});
