// soak.js [FAULTS] [SEED]
// Breaks the two rails of three hosts at random. rank.js checks every result, and no rank may grow.
import { setTimeout as sleep } from 'node:timers/promises';
import { seededRandom } from '../../dist/optimizer/index.js';
import { withFaultyJob } from './faults.js';

const [FAULTS = 200, SEED = 1] = process.argv.slice(2).map(Number);
// A reset may take the two lifelines of a rank away for a moment.
const SLACK = { bytes: 8 * 2 ** 20, descriptors: 2, threads: 0 };
const random = seededRandom(SEED);
const pick = (choices) => choices[Math.floor(random() * choices.length)];
const shape = { hosts: 3, rails: 2, rate: '500mbit', env: { MALLOC_MMAP_THRESHOLD_: 65536 } };

await withFaultyJob(shape, async (job) => {
  let faults = 0;

  // Faults on different hosts may overlap, and the next may come before the last has been mended.
  async function strike(host) {
    const fault = pick(['reset', 'reset', 'black hole', 'unplug']);
    const rail = pick(['rail0', 'rail1', ...(fault === 'unplug' ? [] : ['rail*'])]);
    const milliseconds = 50 + 1500 * random() ** 2;
    faults++;
    const end = await job.strike(fault, host, rail);
    await sleep(milliseconds);
    await end();
  }

  await job.reports();
  const samples = [];
  for (const share of FAULTS < 50 ? [0.4, 1] : [0.2, 0.4, 0.6, 0.8, 1]) {
    while (faults < share * FAULTS) {
      const host = pick([0, 1, 2]);
      await Promise.all([host, ...(random() < 0.3 ? [(host + 1) % 3] : [])].map(strike));
      if (random() < 0.7) await job.reports();
    }
    const reports = await job.healed();
    const most = (name) => Math.max(...reports.map((report) => report[name]));
    const mib = Math.round(most('bytes') / 2 ** 20);
    console.log(`${faults} faults; ${mib} MiB, ${most('descriptors')} descriptors, ${most('threads')} threads`);
    samples.push(reports);
  }
  await job.finish();

  // The first faults fill the pool of buffers.
  for (const [rank, last] of samples.at(-1).entries()) {
    const grown = Object.keys(SLACK).filter((name) => last[name] > samples[0][rank][name] + SLACK[name]);
    if (grown.length > 0) throw new Error(`${grown.join(' and ')} grew on rank ${rank}`);
  }
  const paths = samples.at(-1).flatMap((report) => report.paths);
  const reconnections = paths.reduce((sum, path) => sum + path.reconnections, 0) / 2;
  if (reconnections < faults / 2) throw new Error(`${faults} faults broke only ${reconnections} connections`);
  console.log(`every result was right through ${faults} faults and ${reconnections} reconnections`);
});
