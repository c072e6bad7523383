// soak.js [CHANGES] [SEED]
// Ranks come and go at random. rank.js checks every sum, and the one rank that stays throughout must not grow.
import { seededRandom } from '../../dist/optimizer/index.js';
import { withJob } from './job.js';

const [CHANGES = 200, SEED = 1] = process.argv.slice(2).map(Number);
const HOSTS = 3;
const SLACK = { bytes: 12 * 2 ** 20, descriptors: 2, threads: 0 };
const random = seededRandom(SEED);
const pick = (choices) => choices[Math.floor(random() * choices.length)];

await withJob(HOSTS, { MALLOC_MMAP_THRESHOLD_: 65536, ELASTIC_WEIGHTS: 100_000 }, async (job) => {
  const [stayer, ...others] = job.start([0, 1, 2]);
  const settle = () => job.together([stayer, ...others]);
  let changes = 0;

  async function arrive(host = pick([0, 1, 2])) {
    others.push(job.join(host, stayer.host));
    await settle();
    changes++;
  }

  async function depart() {
    const [leaver] = others.splice(Math.floor(random() * others.length), 1);
    const way = pick(['KILL', 'TERM', 'SIGKILL call', 'SIGKILL commit']);
    await (way.includes(' ') ? job.order(leaver, way) : job.signal(leaver, way));
    const [{ stepsLost }] = await settle();
    if (way === 'TERM' && stepsLost > 0) throw new Error('a rank that left on notice cost a step');
    changes++;
  }

  /** Always beside one other rank on another host, so that the samples can be compared. */
  async function measure() {
    while (others.length > 0) await depart();
    await arrive(1);
    const before = job.last('measured', stayer);
    await job.order(stayer, 'measure');
    const sample = await job.until(() => job.last('measured', stayer) !== before && job.last('measured', stayer));
    const { bytes, descriptors, threads } = sample;
    console.log(
      `${changes} changes; ${Math.round(bytes / 2 ** 20)} MiB, ${descriptors} descriptors, ${threads} threads`,
    );
    return sample;
  }

  await settle();
  const samples = [];
  for (const share of CHANGES < 50 ? [0.2, 1] : [0.2, 0.4, 0.6, 0.8, 1]) {
    while (changes < share * CHANGES)
      await (others.length === 0 || (others.length < 4 && random() < 0.5) ? arrive() : depart());
    samples.push(await measure());
  }
  job.finish();
  for (const { status, stderr } of await Promise.all([stayer, ...others].map(({ ended }) => ended))) {
    if (status !== 0) throw new Error(`a rank ended with ${status}\n${stderr}`);
  }
  // The first fifth fills the caches.
  const grown = Object.keys(SLACK).filter((name) => samples.at(-1)[name] > samples[0][name] + SLACK[name]);
  if (grown.length > 0) throw new Error(`${grown.join(' and ')} grew`);
  console.log(`${job.last('finished', stayer).steps} steps were right through ${changes} changes`);
});
