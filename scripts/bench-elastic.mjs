// node scripts/bench-elastic.mjs [STEP_SECONDS]
// Measures what elasticity costs, on emulated hosts with the default heartbeat: the time from a fault to the first
// committed step of the survivors, and a commit of ResNet-50's weights and momenta as a share of its training step.
// Without STEP_SECONDS it measures that step with `sealring bench train`.
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { withJob } from '../test/elastic/job.js';

const BATCH = 16;
const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const PROGRAM = [process.execPath, path('./bench-elastic-rank.js')];

async function timeFaults() {
  await withJob(5, {}, async (job) => {
    const ranks = job.start([0, 1, 2, 3, 4], {}, PROGRAM);
    await job.together(ranks);
    const faults = {
      'a kill of rank 0': (rank) => job.signal(rank, 'KILL'),
      'a freeze': (rank) => job.signal(rank, 'STOP'),
      'a cut link': (rank) => job.cluster.cut(rank.host),
      'a kill of one of two, which needs the proof of death': (rank) => job.signal(rank, 'KILL'),
    };
    for (const [name, strike] of Object.entries(faults)) {
      const start = performance.now();
      await strike(ranks.shift());
      const end = Math.max(...(await job.together(ranks)).map(({ at }) => at));
      console.log(`${((end - start) / 1000).toFixed(2)} s to the first new step after ${name} (${ranks.length} left)`);
    }
  });
}

function timeStep() {
  const flags = `-np 2 --emulate 2 --model resnet50 --batch-size ${BATCH} --num-warmup-batches 1 --num-batches-per-iter 1 --num-iters 3 --no-scaling`;
  const output = execFileSync(process.execPath, [
    path('../dist/cli/main.js'),
    'bench',
    'train',
    ...flags.split(' '),
    '--json',
  ]);
  return (2 * BATCH) / JSON.parse(output).imagesPerSecond;
}

async function timeCommits(stepSeconds) {
  await withJob(2, { ELASTIC_TIMED_COMMITS: 20 }, async (job) => {
    const ranks = job.start([0, 1], {}, PROGRAM);
    await job.until(() => ranks.every((rank) => job.last('timed', rank)));
    const seconds = Math.max(...ranks.map((rank) => job.last('timed', rank).seconds));
    const megabytes = Math.round(job.last('timed', ranks[0]).bytes / 1e6);
    const share = ((100 * seconds) / stepSeconds).toFixed(2);
    console.log(
      `${(1000 * seconds).toFixed(0)} ms a commit of ${megabytes} MB: ${share} % of a step of ${stepSeconds.toFixed(2)} s`,
    );
  });
}

await timeFaults();
await timeCommits(Number(process.argv[2] ?? timeStep()));
