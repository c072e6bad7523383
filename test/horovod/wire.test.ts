import { describe, expect, it } from 'vitest';
import type { CallSpec } from '../../src/backend/calls/spec.js';
import { describeCall } from '../../src/backend/calls/spec.js';
import { NameTable } from '../../src/backend/named/name-table.js';
import { standIn } from '../../src/backend/named/neutral-call.js';
import {
  type Announcement,
  MOST_NEWS_BYTES,
  readBallot,
  readNews,
  writeBallot,
  writeNews,
} from '../../src/backend/named/wire.js';
import { SealringError } from '../../src/common/errors.js';
import { seeded } from '../ranks/outcomes.js';

const MEMBER = { rank: 1, size: 3 };
const arithmetic = { op: 'min', compression: 'bf16', prescale: 1, postscale: 1e-7 } as const;
const SPECS: CallSpec[] = [
  {
    collective: 'allreduce',
    type: 'float32',
    counts: 12,
    algorithm: 'ml-rs',
    arithmetic,
    purpose: 'a group of lengths 5+7',
  },
  { collective: 'reduceScatter', type: 'bfloat16', counts: [4, 3, 3], algorithm: 'auto', arithmetic },
  { collective: 'broadcast', type: 'uint8 (clamped)', counts: 0, algorithm: 'auto', root: 2 },
];
const DESCRIPTIONS = SPECS.map((spec) => describeCall(spec, spec.algorithm, MEMBER.size));
const NEWS = DESCRIPTIONS.map((description, i): Announcement => [`näme "${i}" \ud800`, description]);

function mutate(bytes: Uint8Array, random: () => number): Uint8Array {
  const list = [...bytes];
  const below = (limit: number): number => Math.floor(random() * limit);
  for (let edits = 1 + below(3); edits > 0; edits--) {
    const byte = random() < 0.5 ? below(256) : list[below(list.length)];
    if (random() < 0.7) list[below(list.length)] = byte;
    else list.splice(below(list.length), below(4), byte);
  }
  return Uint8Array.from(list);
}

/** Feeds `read` damaged copies. It must refuse some, take some, and fail in no other way. */
function fuzz(samples: readonly Uint8Array[], read: (bytes: Uint8Array) => void): void {
  const random = seeded(5);
  const trials = 3000;
  let refused = 0;
  for (let trial = 0; trial < trials; trial++) {
    try {
      read(mutate(samples[trial % samples.length], random));
    } catch (error) {
      if (!(error instanceof SealringError)) throw error;
      expect(error.message).toContain('rank 1');
      refused++;
    }
  }
  expect(refused).toBeGreaterThan(0);
  expect(refused).toBeLessThan(trials);
}

const ballotOf = (table: NameTable, ids: number[]) =>
  readBallot(writeBallot(table.length, ids, 0, false), table.length, 0);

describe('what a peer sends in a negotiation', () => {
  it('arrives as it was written', () => {
    expect(readNews(writeNews(NEWS), 0)).toEqual(NEWS);
    for (const [i, spec] of SPECS.entries()) expect(standIn(MEMBER, DESCRIPTIONS[i]).spec).toEqual(spec);
  });

  it('cannot vote outside the table or announce too much', () => {
    const table = new NameTable();
    table.count([ballotOf(table, [])], [Array.from({ length: 203 }, (_, i) => [`t${i}`, 'barrier'])]);
    fuzz([writeBallot(203, [0, 77, 202], 9, true)], (bytes) => {
      const ballot = readBallot(bytes, 203, 1);
      expect(ballot.newsBytes).toBeLessThanOrEqual(MOST_NEWS_BYTES);
      table.count([ballot], []);
    });
    expect(() => readBallot(writeBallot(203, [203], 0, false), 203, 1)).toThrow(/unknown call/);
  });

  it('yields only pairs of strings', () => {
    fuzz([writeNews(NEWS)], (bytes) => {
      for (const item of readNews(bytes, 1)) expect(item.map((text) => typeof text)).toEqual(['string', 'string']);
    });
    expect(() => readNews(writeNews([['x'.repeat(2000), 'barrier']]), 1)).toThrow(SealringError);
  });

  it('cannot make a joined rank allocate without bound', () => {
    fuzz(
      DESCRIPTIONS.map((text) => Buffer.from(text)),
      (bytes) => standIn(MEMBER, Buffer.from(bytes).toString()),
    );
    expect(() => standIn(MEMBER, DESCRIPTIONS[0].replace('12', '9'.repeat(11)))).toThrow(/limit/);
  });

  it('leaves names that do not fit for the next round', () => {
    const news = writeNews(Array.from({ length: 2000 }, (_, i) => [`${i}`.padEnd(1000), 'barrier']));
    expect(news.length).toBeLessThanOrEqual(MOST_NEWS_BYTES);
    expect(readNews(news, 0).length).toBeGreaterThan(1000);
  });
});

it('the table forgets idle names, and keeps those that wait', () => {
  const table = new NameTable();
  const none = () => ballotOf(table, []);
  table.count([none(), none()], [[['waits', 'barrier']], []]);
  const [waits] = table.variantsOf('waits');
  for (let step = 0; step < 70; step++) {
    const news = Array.from({ length: 1000 }, (_, i): Announcement => [`${step} ${i}`, 'barrier']);
    expect(table.count([ballotOf(table, [waits.id]), none()], [news, news]).ready).toHaveLength(1000);
  }
  expect(table.length).toBeLessThan(10_000);
  expect(table.count([ballotOf(table, [waits.id]), none()], [[], [['waits', 'barrier']]]).ready).toEqual([waits]);
});
