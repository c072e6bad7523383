// Sums for as long as the test lets it. A file says which fault is on, so that one job can show them all in turn.
import { readFileSync } from 'node:fs';
import { init } from 'sealring';

const [faultFile, algorithm] = process.argv.slice(2);
const STEP_MS = 30;
const world = await init();
const data = new Float32Array(2 ** 17);
const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
const has = (fault) => readFileSync(faultFile, 'utf8') === `${fault} ${world.rank}`;

for (let step = 0; ; step++) {
  block(has('slow') ? 10 * STEP_MS : STEP_MS);
  while (has('hung')) block(STEP_MS);
  world.allreduceSync(data.fill(world.rank), { algorithm, op: 'sum' });
  if (data[step % data.length] !== (world.size * (world.size - 1)) / 2) throw new Error('the sum is wrong');
  if (step === 0 && world.rank === 0) console.log('running');
}
