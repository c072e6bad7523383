import { describe, expect, it } from 'vitest';
import { type Offer, shakeHands } from '../../src/backend/security/handshake.js';
import { digestOf } from '../../src/backend/security/job.js';
import { Rounds } from '../../src/backend/security/rounds.js';
import { SealedRounds } from '../../src/backend/security/sealed-rounds.js';
import { flip, Random } from './random.js';

const SIZE = 3;
const RANKS = [0, 1, 2];
const SECRET = Buffer.from('TEST ONLY, NOT A SECRET: KEY ONE');
const JOB = { job: 'a', launch: 'first' };
const [HELLO, PROOF, WRAP, SEALED] = [0, 1, 2, 3];

interface Passage {
  round: number;
  from: number;
  to: number;
}
type Carrier = (bytes: Buffer, passage: Passage) => Buffer;

/** The handshake and a sealed round, then a round that only says who is still there. */
async function meet(offerOf: (rank: number) => Partial<Offer> = () => ({}), carry: Carrier = (bytes) => bytes) {
  const sent: Buffer[][] = [];
  const waiting: (() => void)[][] = [];
  const join = async (rank: number) => {
    let turn = 0;
    const rounds = new Rounds(rank, SIZE, async (mine) => {
      const round = turn++;
      sent[round] ??= [];
      waiting[round] ??= [];
      sent[round][rank] = Buffer.from(mine);
      await new Promise<void>((resolve, reject) => {
        const timer = setTimeout(() => reject(new Error(`rank ${rank} was left waiting`)), 5000);
        const release = () => resolve(clearTimeout(timer));
        if (waiting[round].push(release) === SIZE) for (const each of waiting[round]) each();
      });
      return sent[round].map((bytes, from) => (from === rank ? bytes : carry(bytes, { round, from, to: rank })));
    });
    try {
      const offer: Offer = { job: JOB, cipher: 'aes-256-gcm', hostLabel: rank, secret: SECRET, ...offerOf(rank) };
      const { jobKey, hostLabels } = await shakeHands(rounds, offer);
      const names = await new SealedRounds(rounds, jobKey).share(`host name ${rank}`);
      await rounds.next(new Uint8Array());
      return { jobKey: Buffer.from(jobKey), hostLabels, names };
    } catch (error) {
      await rounds.abort(error);
      return error;
    }
  };
  const outcomes = await Promise.all(RANKS.map(join));
  // No rank may have been left alone in a round.
  expect(waiting.map((ranks) => ranks.length)).toEqual(waiting.map(() => SIZE));
  return { sent, outcomes, codes: outcomes.map(({ code }) => code) };
}

const ALL_REFUSE = Array(SIZE).fill('ERR_AUTH');
const only = (where: Passage, change: (bytes: Buffer) => Buffer): Carrier => {
  return (bytes, { round, from, to }) =>
    round === where.round && from === where.from && to === where.to ? change(bytes) : bytes;
};

describe('the handshake', () => {
  it('gives all ranks one key, a new one each time, and shows neither it nor the secret', async () => {
    const [first, second] = [await meet(), await meet()];
    const [{ jobKey }] = first.outcomes;
    const names = RANKS.map((rank) => `host name ${rank}`);
    expect(first.outcomes).toEqual(Array(SIZE).fill({ jobKey, hostLabels: RANKS, names }));
    expect(jobKey).toHaveLength(32);
    expect(second.outcomes[0].jobKey).not.toEqual(jobKey);
    const wire = Buffer.concat(first.sent.flat());
    for (const hidden of [jobKey.subarray(0, 8), SECRET.subarray(0, 8), 'host name'])
      expect(wire.includes(hidden)).toBe(false);
  });

  it.each([
    ['another key', { secret: flip(SECRET, 31) }, /does not hold the same key/],
    ['another job', { job: { ...JOB, job: 'b' } }, /belongs to another job/],
    ['another run of the job', { job: { ...JOB, launch: 'second' } }, /belongs to another job/],
    ['no key', { secret: undefined }, /has no key/],
    ['a weaker cipher', { cipher: 'aes-128-gcm' }, /asks for cipher aes-128-gcm/],
    ['no cipher', { cipher: 'none', secret: undefined }, /asks for cipher none/],
  ] as const)('fails everywhere if any rank has %s', async (_, odd, message) => {
    for (const oddRank of RANKS) {
      const { codes, outcomes } = await meet((rank) => (rank === oddRank ? odd : {}));
      expect(codes).toEqual(ALL_REFUSE);
      expect(outcomes[(oddRank + 1) % SIZE].message).toMatch(message);
      expect(outcomes[(oddRank + 1) % SIZE].message).toContain(`rank ${oddRank} `);
    }
  });

  it('needs a key on several hosts, but not on one', async () => {
    expect((await meet(() => ({ secret: undefined }))).codes).toEqual(ALL_REFUSE);
    expect((await meet(() => ({ secret: undefined, hostLabel: 0 }))).outcomes[2].hostLabels).toEqual([0, 0, 0]);
  });

  it('fails when the network hides a difference of ciphers', async () => {
    const { codes } = await meet(
      (rank) => (rank === 1 ? { cipher: 'aes-128-gcm' } : {}),
      (bytes, { round, to }) => (round === HELLO ? Buffer.from(bytes).fill(to === 1 ? 1 : 2, 3, 4) : bytes),
    );
    expect(codes).toEqual(ALL_REFUSE);
  });

  it('fails when the network hides a difference of jobs', async () => {
    const jobOf = (rank: number) => ({ job: rank === 1 ? { ...JOB, job: 'b' } : JOB });
    const { codes, outcomes } = await meet(jobOf, (bytes, { round, to }) =>
      round === HELLO ? Buffer.concat([bytes.subarray(0, -32), digestOf(jobOf(to).job)]) : bytes,
    );
    expect(codes).toEqual(ALL_REFUSE);
    expect(outcomes[0].message).toMatch(/handshake was changed/);
  });

  it('fails everywhere if one rank sees any one byte changed', async () => {
    const { sent } = await meet();
    for (const round of [HELLO, PROOF, WRAP, SEALED]) {
      // Of the wrapped keys, rank 1 reads only the first.
      for (let at = 0; at < (round === WRAP ? 49 : sent[round][0].length); at++) {
        const { codes } = await meet(
          undefined,
          only({ round, from: 0, to: 1 }, (bytes) => flip(bytes, at)),
        );
        expect(codes, `round ${round}, byte ${at}`).toEqual(ALL_REFUSE);
      }
    }
  });

  it('fails everywhere on messages of an earlier job or of another rank', async () => {
    const { sent: old } = await meet();
    for (const round of [HELLO, PROOF, WRAP, SEALED]) {
      const replay = only({ round, from: 0, to: 2 }, () => old[round][0]);
      expect((await meet(undefined, replay)).codes).toEqual(ALL_REFUSE);
    }
    const replayAll: Carrier = (bytes, { round, from }) => (from === 0 && round <= PROOF ? old[round][0] : bytes);
    expect((await meet(undefined, replayAll)).codes).toEqual(ALL_REFUSE);
    for (const swapped of [PROOF, SEALED]) {
      let first: Buffer;
      const { codes } = await meet(undefined, (bytes, { round, from, to }) => {
        if (round !== swapped || to !== 2) return bytes;
        if (from === 0) first = bytes;
        return first;
      });
      expect(codes).toEqual(ALL_REFUSE);
    }
  });

  it('survives fuzzing: all ranks refuse, or all agree', async () => {
    const random = new Random(1);
    for (let trial = 0; trial < 200; trial++) {
      const from = random.below(SIZE);
      const where = { round: random.below(SEALED + 1), from, to: (from + 1 + random.below(SIZE - 1)) % SIZE };
      const { outcomes } = await meet(
        undefined,
        only(where, (bytes) => random.damage(bytes)),
      );
      if (where.round === WRAP && outcomes[0].jobKey) expect(outcomes).toEqual(Array(SIZE).fill(outcomes[0]));
      else for (const { code } of outcomes) expect(code, JSON.stringify(where)).toMatch(/^ERR_(AUTH|CONFIG)$/);
    }
  });
});
