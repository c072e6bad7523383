// Seeded random programs of messages against a model, then the rules that such programs do not reach, and groups.
import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { init } from 'sealring';
import { checkRefusal, range, seeded } from './outcomes.js';
import { report } from './report.js';
import { arrayOf, Checks } from './values.js';

const world = await init({ timeout: 40 });
const { rank, size } = world;
const checks = new Checks();
const refuses = (...rest) => checkRefusal(checks, ...rest);
const same = (label, actual, expected) =>
  checks.that(`${label}: ${JSON.stringify(actual)}`, JSON.stringify(actual) === JSON.stringify(expected));

function randomFrom(seed) {
  const random = seeded(seed);
  return (below) => Math.floor(random() * below);
}

// Around the longest message that is sent unasked, and up to several pieces and several turns of a ring.
const LENGTHS = [0, 1, 1, 2, 10, 10, 500, 4000, 16_384, 16_385, 100_000, 300_001];
const ROOM = Math.max(...LENGTHS);
const contentOf = ({ id, length }) => arrayOf(Int32Array, length, (i) => Math.imul(id, 40_503) + i);

/** The model: a receive takes the oldest message of its sender that fits and that no earlier receive has taken. */
async function runProgram(comm, seed) {
  const [shared, own] = [randomFrom(seed), randomFrom(seed * 97 + comm.rank)];
  const all = range(24 * comm.size).map((index) => {
    const from = shared(comm.size);
    const to = (from + 1 + shared(comm.size - 1)) % comm.size;
    return {
      id: seed * 1000 + index,
      from,
      to,
      tag: shared(3) * (2 ** 30 - 1),
      length: LENGTHS[shared(LENGTHS.length)],
    };
  });
  const send = () =>
    all.filter(({ from }) => from === comm.rank).map((each) => comm.send(contentOf(each), each.to, { tag: each.tag }));
  const sends = own(2) ? send() : sleep(2).then(send);
  const due = all.filter(({ to }) => to === comm.rank);
  const fits = (filter) => (each) => (filter.from ?? each.from) === each.from && (filter.tag ?? each.tag) === each.tag;
  const take = (filter) => due.splice(due.findIndex(fits(filter)), 1)[0];
  const check = (filter, envelope, data) => {
    const { id, from, tag, length } = take({ ...filter, from: envelope.from });
    same(`envelope of ${id}`, envelope, { from, tag, length });
    checks.equal(`message ${id}`, data.subarray(0, length), contentOf({ id, length }));
    checks.that(`nothing after ${id}`, !data[length]);
  };
  await sends;
  while (due.length > 0) {
    const { from, tag } = due[own(due.length)];
    const filter = { from: own(2) ? from : undefined, tag: own(2) ? tag : undefined };
    const way = own(4);
    if (way === 0) {
      const envelope = own(2) ? comm.probeSync(filter) : await comm.probe(filter);
      same('a probe leaves its message', comm.tryProbe({ from: envelope.from, tag: envelope.tag }), envelope);
      const data = new Int32Array(envelope.length);
      check(filter, envelope, comm.recvSync(data, envelope.from, { tag: envelope.tag }));
    } else if (way === 1) {
      const data = new Int32Array(ROOM);
      check(filter, comm.recvAnySync(data, filter), data);
    } else {
      // An exact receive, and behind it some with wildcards, all posted at once.
      const exact = take({ from, tag });
      const first = comm.recv(new Int32Array(exact.length), from, { tag });
      const arrays = range(Math.min(3, due.filter(fits(filter)).length)).map(() => new Int32Array(ROOM));
      const envelopes = await Promise.all(arrays.map((data) => comm.recvAny(data, filter)));
      checks.equal(`message ${exact.id}`, await first, contentOf(exact));
      for (const [index, envelope] of envelopes.entries()) check(filter, envelope, arrays[index]);
    }
  }
  await Promise.all(await sends);
  same('nothing is left', comm.tryProbe(), undefined);
  await comm.barrier();
}

for (const seed of [1, 2, 3]) await runProgram(world, seed);
const reversed = await world.group(range(size).reverse());
same('the order of a group', reversed.rank, size - 1 - rank);
await runProgram(reversed, 4);

// Each rule between rank 0 and the next rank, and between rank 0 and the last, which may be on another host.
const sentBytes = () => world.stats().rails.reduce((total, rail) => total + rail.sentBytes, 0);
const traffic = {};
for (const other of [1, size - 1]) {
  await world.barrier();
  if (rank !== 0 && rank !== other) continue;
  const pair = await world.group([0, other]);
  const large = contentOf({ id: 7, length: 1_000_000 });
  if (rank === 0) {
    const before = [sentBytes(), world.stats()];
    let ended = false;
    const unwanted = pair.send(large, 1, { tag: 1 }).then(() => (ended = true));
    pair.sendSync(Int32Array.of(5), 1, { tag: 2 });
    await pair.recv(new Int32Array(1), 1);
    checks.that('a large send waits for its receive', !ended);
    pair.sendSync(Int32Array.of(0), 1);
    await unwanted;
    const { sealedBytes, collectives } = world.stats();
    traffic[other] = { sent: sentBytes() - before[0], sealed: sealedBytes - before[1].sealedBytes };
    same('each message counts', collectives - before[1].collectives, 4);

    for (const data of [large, Int32Array.of(1, 2, 3), Int8Array.of(1), Int32Array.of(4)]) await pair.send(data, 1);
    await refuses(
      'a longer message',
      () => pair.send(large, 1, { tag: 3 }),
      'ERR_MISMATCH',
      /of 1000000 int32 .* tag 3/,
    );
    await refuses('after a mismatch', () => pair.send(large, 1, { tag: 3 }), 'ERR_MISMATCH', /but rank \d called/);
    await refuses('no array', () => pair.send([1], 1, { tag: 4 }), 'TypeError', /typed array/);
    await pair.send(Int32Array.of(9), 1, { tag: 5 });
    const gone = new RegExp(`rank ${other} exited or closed its communicator while rank 0 waited in a message`);
    await refuses('a closed peer', () => pair.recv(new Int32Array(1), 1), 'ERR_PEER_LOST', gone);
    await refuses('no peer left', () => pair.recvAny(new Int32Array(1)), 'ERR_PEER_LOST', /every other rank exited/);
  } else {
    same('past a large message', [...pair.recvSync(new Int32Array(1), 0, { tag: 2 })], [5]);
    pair.sendSync(Int32Array.of(0), 0);
    pair.recvSync(new Int32Array(1), 0, { tag: 0 });
    checks.equal('the large message', await pair.recv(new Int32Array(large.length), 0, { tag: 1 }), large);

    for (const start of [large.slice(0, 2), Int32Array.of(1, 2)]) {
      const room = new Int32Array(3);
      await refuses('too long', () => pair.recvAny(room.subarray(0, 2)), 'ERR_INPUT', /has room for 2/);
      checks.equal('what fits', room, Int32Array.of(...start, 0));
    }
    await refuses('another type', () => pair.recvAny(new Int32Array(9)), 'ERR_MISMATCH', /1 int8 .* up to 9 int32/);
    same('those failed alone', await pair.recvAny(new Int32Array(9)), { from: 0, tag: 0, length: 1 });
    await refuses('a shorter recv', () => pair.recv(new Int32Array(2), 0, { tag: 3 }), 'ERR_MISMATCH', /of 2 int32/);
    await refuses('a refusal', () => pair.recv(new Int32Array(1), 0, { tag: 4 }), 'ERR_MISMATCH', /had refused/);
    same('other tags go on', [...(await pair.recv(new Int32Array(1), 0, { tag: 5 }))], [9]);
  }
  await pair.close();
}

const next = (rank + 1) % size;
for (const [call, kind, message] of [
  [() => world.send(Int8Array.of(1), next, { tag: -1 }), 'RangeError', /tag must be a whole number from 0/],
  [() => world.recvAny(Int8Array.of(1), { tag: 2 ** 31 }), 'RangeError', /to 2147483647/],
  [() => world.probe({ tag: '1' }), 'TypeError', /tag must be a number/],
  [() => world.probe({ source: next }), 'TypeError', /did you mean from/],
  [() => world.recvAny(Int8Array.of(1), { from: rank }), 'RangeError', /another rank/],
  [() => world.group([next]), 'RangeError', /only its members/],
  [() => world.group([rank, rank]), 'RangeError', /must differ/],
  [() => world.group([rank, size]), 'RangeError', /a rank from 0/],
  [() => world.group(rank), 'TypeError', /must be a list/],
  [() => world.allreduce(Float32Array.of(1), { op: 'band' }), 'TypeError', /for plain integers/],
  [() => world.allreduce(Int8Array.of(1), { op: 'lor', postscale: 2 }), 'RangeError', /no prescale or postscale/],
]) {
  await refuses(String(call), call, kind, message);
}

// Groups that overlap and groups of the same ranks, made at once, while a wildcard must not take their set-up.
const wildcard = world.recvAny(new Uint8Array(4096));
const lists = [[rank], [rank, next], [(rank + size - 1) % size, rank], range(size), range(size)];
const groups = await Promise.all(lists.map((list) => world.group(list)));
const gathered = await Promise.all(groups.map((comm) => comm.allgather(Int32Array.of(rank))));
same(
  'the members of each group',
  gathered.map((ranks) => [...ranks]),
  lists,
);
await world.barrier();
await world.send(Uint8Array.of(1), next, { tag: 8 });
same('a wildcard', await wildcard, { from: (rank + size - 1) % size, tag: 8, length: 1 });

const BIT_OPS = {
  band: (a, b) => a & b,
  bor: (a, b) => a | b,
  bxor: (a, b) => a ^ b,
  land: (a, b) => BigInt(a !== 0n && b !== 0n),
  lor: (a, b) => BigInt(a !== 0n || b !== 0n),
  lxor: (a, b) => BigInt((a !== 0n) !== (b !== 0n)),
};
for (const Type of [Int8Array, Uint16Array, Int32Array, BigInt64Array]) {
  const bits = 8 * Type.BYTES_PER_ELEMENT;
  // Every pattern of zeros among the ranks, and otherwise bits all over the element.
  const elementOf = (of, i) =>
    BigInt.asIntN(bits, (BigInt(((i >> of) & 1) * (i + of + 1)) * 0x9e3779b97f4a7c00n) >> 7n);
  const typed = (value) => Type.from(range(300), (i) => (bits === 64 ? value(i) : Number(value(i))));
  for (const [op, combine] of Object.entries(BIT_OPS)) {
    const expected = typed((i) =>
      range(size)
        .map((of) => elementOf(of, i))
        .reduce(combine),
    );
    checks.equal(
      `${op} of ${Type.name}`,
      world.allreduceSync(
        typed((i) => elementOf(rank, i)),
        { op },
      ),
      expected,
    );
  }
}
if (rank > 0) {
  for (const [op, expected] of Object.entries({ band: 6, land: 1, bor: 6, lor: 1 }))
    same(`${op} beside a joined rank`, (await world.allreduce(Int16Array.of(6), { op }))[0], expected);
}
await world.join();

// More communicators than closed lanes are kept, with what the process holds before and after.
const holdings = () => ({
  descriptors: readdirSync('/proc/self/fd').length,
  arenas: readFileSync('/proc/self/maps', 'utf8').split('SYSV').length,
});
const before = holdings();
for (const turn of range(Number(process.argv[2]))) {
  const comm = await (turn % 2 ? world.split(0) : world.group(range(size)));
  checks.equal('a sum', comm.allreduceSync(Int32Array.of(turn), { op: 'sum' }), Int32Array.of(size * turn));
  await comm.close();
}
same('nothing is kept', holdings(), before);

await world.close();
report({ ...checks, traffic });
