// node scripts/bench-rails.mjs [faults] [sharing] [overhead] [--rounds 5] [--before FOLDER]
// Measures, between two emulated hosts, how long faults hold a job up and how well unequal rails add up. `overhead`
// compares a job without faults with the same job on another checkout that is built, which --before names.
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { median } from '../dist/bench/statistics.js';
import { withJob } from '../test/elastic/job.js';
import { withFaultyJob } from '../test/rails/faults.js';

const [KIB, MIB] = [2 ** 10, 2 ** 20];
const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { rounds: { type: 'string', default: '5' }, before: { type: 'string' } },
});
const ROUNDS = Number(values.rounds);
const sizeText = (bytes) => (bytes < KIB ? `${bytes} B` : bytes < MIB ? `${bytes / KIB} KiB` : `${bytes / MIB} MiB`);
const spread = (samples, digits) =>
  `${median(samples).toFixed(digits)} (${Math.min(...samples).toFixed(digits)} to ${Math.max(...samples).toFixed(digits)})`;

function faults() {
  const env = { SEALRING_HEARTBEAT_TIMEOUT: 20, LENGTHS: MIB / 4 };
  // Linux forgets a route's congestion control when its link goes down.
  const relock = 'ip route change 10.77.1.0/24 dev rail1 src 10.77.1.2 congctl lock cubic';
  return withFaultyJob({ hosts: 2, rails: 2, rate: '2gbit', tcp: 'cubic', env }, async (faulty) => {
    for (const [fault, rail, milliseconds] of [
      ['unplug', 'rail1', 2000],
      ['black hole', 'rail1', 2000],
      ['reset', 'rail*', 300],
    ]) {
      const longest = [];
      for (let round = 0; round < ROUNDS; round++) {
        await faulty.healed();
        const end = await faulty.strike(fault, 1, rail);
        await sleep(milliseconds);
        await end();
        if (fault === 'unplug') await faulty.job.run(1, relock);
        longest.push(Math.max(...(await faulty.reports()).map(({ longestSeconds }) => longestSeconds)));
      }
      console.log(`the longest call, in s, when ${rail} meets ${fault} for ${milliseconds} ms: ${spread(longest, 2)}`);
    }
    const waits = [];
    for (let round = 0; round < Math.min(3, ROUNDS); round++) {
      await faulty.healed();
      const end = await faulty.strike('black hole', 1, 'rail*');
      await sleep(15_000);
      const ended = performance.now();
      await end();
      await faulty.reports();
      waits.push((performance.now() - ended) / 1000);
    }
    console.log(`the wait, in s, after an outage of 15 s has ended: ${spread(waits, 2)}`);
    await faulty.finish();
  });
}

/** Seconds a call, by size, round and world. */
async function timeSums(job, worlds, sizes, rounds, checkout = path('..')) {
  const program = [process.execPath, path('bench-rails-rank.js'), resolve(checkout, 'dist/index.js')];
  const command = [...program, JSON.stringify(worlds), JSON.stringify(sizes), String(rounds)];
  const ranks = job.start([0, 1], { SEALRING_MIN_SIZE: undefined }, command);
  for (const { status, stderr } of await Promise.all(ranks.map(({ ended }) => ended)))
    if (status !== 0) throw new Error(stderr);
  return job.last('timed', ranks[0]).seconds;
}

async function sharing() {
  const on = (links, worlds, sizes) => withJob(2, {}, (job) => timeSums(job, worlds, sizes, ROUNDS), links);
  const sizes = [64 * KIB, 256 * KIB, 512 * KIB, 2 * MIB, 16 * MIB];
  const pairs = await on({ rate: '100mbit,2gbit', tcp: 'cubic' }, [{}, { rails: 'rail1' }], sizes);
  for (const [index, rounds] of pairs.entries()) {
    const ratios = rounds.map(([both, fast]) => both / fast);
    console.log(`100 Mbit/s + 2 Gbit/s over the fast rail alone, at ${sizeText(sizes[index])}: ${spread(ratios, 2)}`);
  }
  for (const [gigabits, tcp, bytes] of [
    [[1, 3], 'cubic', 16 * MIB],
    [[2, 2, 2, 2], 'cubic', 64 * MIB],
    [[2, 2, 2, 2], 'bbr', 64 * MIB],
  ]) {
    const [rounds] = await on({ rate: gigabits.map((each) => `${each}gbit`).join(), tcp }, [{}], [bytes]);
    // Each of two ranks sends the array's length once.
    const shares = rounds.map(([seconds]) => (100 * 8e-9 * bytes) / seconds / gigabits.reduce((a, b) => a + b));
    console.log(`% of ${gigabits.join(' + ')} Gbit/s at ${sizeText(bytes)}, under ${tcp}: ${spread(shares, 1)}`);
  }
}

async function overhead() {
  if (!values.before) throw new Error('overhead needs --before FOLDER');
  const sizes = [4, 4 * KIB, 64 * KIB, MIB, 64 * MIB];
  for (const rails of [1, 2]) {
    const ratios = sizes.map(() => []);
    const compare = async (job) => {
      for (let round = 0; round < ROUNDS; round++) {
        const medians = async (checkout) =>
          (await timeSums(job, [{}], sizes, 3, checkout)).map((rounds) => median(rounds.flat()));
        const [before, now] = [await medians(values.before), await medians()];
        for (const [index, list] of ratios.entries()) list.push(now[index] / before[index]);
      }
    };
    await withJob(2, {}, compare, { rails, tcp: 'cubic' });
    for (const [index, list] of ratios.entries())
      console.log(
        `time over the other checkout's on ${rails} unshaped, at ${sizeText(sizes[index])}: ${spread(list, 3)}`,
      );
  }
}

const STUDIES = { faults, sharing, overhead };
for (const name of positionals.length > 0 ? positionals : ['faults', 'sharing']) await STUDIES[name]();
