// rank.js [CASE...]: one of three ranks in machine.sh. A process is slow to start there, so each case is only a new world.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { init } from 'sealring';
import { algorithmNames } from '../../dist/backend/planner/algorithms/index.js';
import { arrayOf, dataOf, sumAt, valueAt } from '../ranks/values.js';

const ADAPTERS = ['rxe0:1', 'rxe1:1'];
const [RANK, SIZE] = [process.env.SEALRING_RANK, process.env.SEALRING_SIZE].map(Number);
// UCX sends the first at once, and has the receiver fetch the second.
const [SHORT, LONG] = [5, 150_001];

const caseOf = (length) => ({
  own: dataOf(RANK, length),
  sums: arrayOf(Float32Array, length, (i) => sumAt(SIZE, i)),
  gathered: arrayOf(Float32Array, SIZE * length, (i) => valueAt(Math.floor(i / length), i % length)),
});
const [short, long] = [SHORT, LONG].map(caseOf);

const bytesOf = (array) => Buffer.from(array.buffer, array.byteOffset, array.byteLength);
const assertBits = (actual, expected, label) => assert(bytesOf(actual).equals(bytesOf(expected)), `${label} is wrong`);
const sentBy = (world) => Object.fromEntries(world.stats().rails.map(({ name, sentBytes }) => [name, sentBytes]));
const pathsOf = (world, name) => world.runtime.engine.paths().filter((path) => path.name === name);
const packetsOf = (adapter) =>
  Number(readFileSync(`/sys/class/infiniband/${adapter.replace(':', '/ports/')}/hw_counters/sent_pkts`, 'utf8'));

async function sum(world, { own, sums }, algorithm = 'ring') {
  assertBits(await world.allreduce(own.slice(), { op: 'sum', algorithm }), sums, `the sum by ${algorithm}`);
}

async function withWorld(options, body) {
  const world = await init(options);
  await body(world);
  await world.close();
}

/** Gives the bytes that this rank sent on each adapter. */
async function runEveryAlgorithm(world) {
  assert.deepEqual(world.info.rails, ADAPTERS);
  const before = ADAPTERS.map(packetsOf);
  for (const data of [short, long]) {
    for (const algorithm of ['auto', ...algorithmNames('allreduce')]) await sum(world, data, algorithm);
    for (const algorithm of ['auto', ...algorithmNames('allgather')])
      assertBits(await world.allgather(data.own, { algorithm }), data.gathered, `the all-gather by ${algorithm}`);
  }
  // A packet holds at most 4 KiB, so by the kernel's own count each adapter has carried more than an array.
  for (const [index, adapter] of ADAPTERS.entries()) assert(packetsOf(adapter) - before[index] > LONG / 1024, adapter);
  return ADAPTERS.map((adapter) => sentBy(world)[adapter]);
}

const tamper = (mode) =>
  withWorld({}, async (world) => {
    await sum(world, long);
    if (RANK === SIZE - 1) process.env.TAMPER = mode;
    // Until the error comes, every sum is right.
    const sums = async () => {
      for (let call = 0; call < 20; call++) await sum(world, long);
    };
    await assert.rejects(sums, { code: 'ERR_INTEGRITY' });
    delete process.env.TAMPER;
  });

/** The adapter goes while rank 0 has calls in flight. */
async function unplug(world, index) {
  const calls = Array.from({ length: 4 }, () => sum(world, long));
  if (RANK === 0) execFileSync('ip', ['link', 'set', `rail${index}`, 'down']);
  await Promise.all(calls);
  const isUsed = () => pathsOf(world, ADAPTERS[index]).some(({ state, sentBytes }) => sentBytes > 0 && state === 'up');
  while ((await world.allgatherObject(isUsed())).includes(true)) await sum(world, long);
}

async function assertCarries(world, name) {
  const sent = () => pathsOf(world, name).reduce((total, { sentBytes }) => total + sentBytes, 0);
  const before = sent();
  await sum(world, long, 'rd');
  const all = await world.allgatherObject(sent() - before);
  assert(all.reduce((a, b) => a + b) >= 2 * long.own.byteLength, `${name} carried ${all}`);
}

const CASES = {
  share: () =>
    withWorld({}, async (world) => {
      const sent = await runEveryAlgorithm(world);
      assert(Math.min(...sent) > 0, `the adapters carried ${sent}`);
    }),

  bind: () =>
    withWorld({ railPolicy: 'bind' }, async (world) => {
      const sent = await runEveryAlgorithm(world);
      assert.deepEqual(
        sent.map((bytes) => bytes > 0),
        ADAPTERS.map((_, index) => index === world.localRank),
      );
    }),

  change: () => tamper('change'),
  replay: () => tamper('replay'),

  async 'never-connects'() {
    process.env.UCX_UD_VERBS_ETH_DGID_CHECK = 'y';
    await assert.rejects(init({ rails: ADAPTERS[0] }), { code: 'ERR_CONFIG', message: /rxe0:1 did not connect/ });
    // This world outlasts the time after which UCX itself gives the connections up.
    process.env.UCX_UD_VERBS_TIMEOUT = '4s';
    await withWorld({}, async (world) => {
      assert.deepEqual(world.info.rails, ['lo']);
      await sum(world, long);
      await sleep(3000);
      await sum(world, long);
    });
    delete process.env.UCX_UD_VERBS_TIMEOUT;
    process.env.UCX_UD_VERBS_ETH_DGID_CHECK = 'n';
  },

  // It comes last, as it leaves the machine with no adapter.
  unplugged: () =>
    withWorld({}, async (world) => {
      assert.deepEqual(world.info.rails, ADAPTERS);
      await sum(world, long);
      await unplug(world, 0);
      await assertCarries(world, ADAPTERS[1]);
      await unplug(world, 1);
      await assertCarries(world, 'lo');
    }),
};

for (const name of process.argv.length > 2 ? process.argv.slice(2) : Object.keys(CASES)) {
  const started = performance.now();
  await CASES[name]();
  if (RANK === 0) console.log(`${name}: passed in ${Math.round((performance.now() - started) / 1000)} s`);
}
