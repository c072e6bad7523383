// Calls train() with each set of options in a JSON list. `byRank` adds options on single ranks, and `killAt` is
// the count of steps after which rank 0 is killed. `copyAt` is the count after which it copies the checkpoint to `<checkpoint>.copy`.
import { copyFileSync } from 'node:fs';
import { init } from 'sealring';
import { train } from 'sealring/trainer';
import { report } from './report.js';

const world = await init();
const results = [];
for (const { killAt, copyAt, byRank, ...options } of JSON.parse(process.argv[2])) {
  const [rates, calls] = [[], []];
  const step = ({ learningRate }) => {
    calls.push(world.stats().collectives);
    if (rates.push(learningRate) === killAt) process.kill(process.pid, 'SIGKILL');
    if (rates.length === copyAt) copyFileSync(options.checkpoint, `${options.checkpoint}.copy`);
  };
  const progress = { note() {}, step };
  const result = await train(world, { ...options, ...byRank?.[world.rank], progress }).catch((error) => ({ error }));
  results.push({ ...result, rates, calls });
  report(results);
}
