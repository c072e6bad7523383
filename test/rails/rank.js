// Makes calls of many kinds until told to finish, and checks every result. test/rails/faults.js drives it.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { init } from 'sealring';
import { arrayOf, Checks, dataOf, sumAt } from '../ranks/values.js';

const LENGTHS = (process.env.LENGTHS ?? '1,3001,40000,250001').split(',').map(Number);
const ALGORITHMS = ['auto', 'ring', 'rd'];
const say = (event, facts) => console.log(JSON.stringify({ event, pid: process.pid, ...facts }));
const ordersFile = join(process.env.ELASTIC_FOLDER, 'orders');

function footprint() {
  globalThis.gc?.();
  const count = (folder) => readdirSync(`/proc/self/${folder}`).length;
  // V8 sizes its heap by the rate of allocation, so only the part in use counts.
  const { rss, heapTotal, heapUsed } = process.memoryUsage();
  return { bytes: rss - heapTotal + heapUsed, descriptors: count('fd'), threads: count('task') };
}

async function run(world) {
  const { rank, size } = world;
  const [next, previous] = [(rank + 1) % size, (rank + size - 1) % size];
  const checks = new Checks();
  const cases = LENGTHS.map((length) => ({
    own: dataOf(rank, length),
    previous: dataOf(previous, length),
    sums: arrayOf(Float32Array, length, (i) => sumAt(size, i)),
    ...Object.fromEntries(['sent', 'got', 'expected'].map((name) => [name, new Float32Array(length)])),
  }));
  let longestSeconds = 0;
  const timed = async (call) => {
    const started = performance.now();
    await call();
    longestSeconds = Math.max(longestSeconds, (performance.now() - started) / 1000);
  };

  // Each round has other values, so that a segment of an earlier one would show.
  async function play(round) {
    const { own, previous: theirs, sums, sent, got, expected } = cases[round % cases.length];
    const shifted = (to, from, by) => {
      for (let i = 0; i < to.length; i++) to[i] = from[i] + by;
      return to;
    };
    const shift = round % 1000;
    const options = { op: 'sum', algorithm: ALGORITHMS[round % ALGORITHMS.length], out: got };
    shifted(sent, own, shift);
    await timed(() => (round % 5 < 3 ? world.allreduce(sent, options) : world.allreduceSync(sent, options)));
    checks.equal(`sum ${round}`, got, shifted(expected, sums, size * shift));
    await timed(() => Promise.all([world.send(sent, next), world.recv(got, previous)]));
    checks.equal(`message ${round}`, got, shifted(expected, theirs, shift));
  }

  const order = new Int32Array(1);
  for (let round = 0, obeyed = 0; obeyed >= 0; round++) {
    // An order is obeyed after a round of each length, so a report shows that all of them got through.
    if (round % cases.length === 0) {
      if (order[0] !== obeyed) {
        obeyed = order[0];
        const { failures } = checks;
        say('report', { order: obeyed, failures, longestSeconds, paths: world.runtime.engine.paths(), ...footprint() });
        longestSeconds = 0;
      }
      if (rank === 0 && existsSync(ordersFile)) order[0] = Number(readFileSync(ordersFile, 'utf8')) || order[0];
      await timed(() => world.broadcast(order));
      await sleep(5);
    }
    await play(round);
  }
}

try {
  const world = await init();
  await run(world);
  await world.close();
} catch ({ code, message }) {
  say('failed', { code, message });
  process.exitCode = 1;
}
