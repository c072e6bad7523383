// Calls train() with each set of options in a JSON list. `byRank` adds options on single ranks, and `killAt` is
// the count of steps after which rank 0 is killed.
import { init } from 'sealring';
import { train } from 'sealring/trainer';
import { report } from './report.js';

const world = await init();
const results = [];
for (const { killAt, byRank, ...options } of JSON.parse(process.argv[2])) {
  const rates = [];
  const step = ({ learningRate }) => {
    if (rates.push(learningRate) === killAt) process.kill(process.pid, 'SIGKILL');
  };
  const progress = { note() {}, step };
  const result = await train(world, { ...options, ...byRank?.[world.rank], progress }).catch((error) => ({ error }));
  results.push({ ...result, rates });
  report(results);
}
