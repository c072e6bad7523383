// A rank of bench-status.mjs. It takes the package to load, and `time` or `serve`.
import { pathToFileURL } from 'node:url';

const [entry, task] = process.argv.slice(2);
const world = await (await import(pathToFileURL(entry))).init();
const value = new Float32Array(1);

if (task === 'time') {
  const timeCalls = (calls) => {
    const started = performance.now();
    for (let call = 0; call < calls; call++) world.allreduceSync(value);
    return (performance.now() - started) / 1000 / calls;
  };
  const [seconds] = world.broadcastSync(Float64Array.of(timeCalls(20_000)));
  const batches = Array.from({ length: 21 }, () => timeCalls(Math.ceil(0.03 / seconds)));
  if (world.rank === 0) console.log(`seconds ${batches.sort((a, b) => a - b)[10]}`);
} else {
  world.barrierSync();
  if (world.rank === 0) console.log('serving');
  for (const pause = new Int32Array(new SharedArrayBuffer(4)); ; Atomics.wait(pause, 0, 0, 100))
    world.allreduceSync(value);
}
