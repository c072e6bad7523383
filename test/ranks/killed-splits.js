// Rank 0 is killed while a split is being set up, just after it has made the shared memory.
import { init } from 'sealring';
import { report } from './report.js';

const world = await init();
const { engine } = world.runtime;
const ids = [];
const { shareMemory } = engine;
engine.shareMemory = (...args) => {
  ids.push(shareMemory(...args));
  if (world.rank > 0 || ids.length < 3) return ids.at(-1);
  report({ ids });
  process.kill(process.pid, 'SIGKILL');
};
for (;;) await (await world.split(0)).allreduce(new Float32Array(1000));
