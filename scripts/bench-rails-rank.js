// bench-rails-rank.js PACKAGE WORLDS BYTES ROUNDS
// Times a sum of each length in each of several worlds, in turns. WORLDS lists their options for `init`, as JSON.
const [entry, options, sizes, rounds] = process.argv.slice(2);
const { init } = await import(entry);
const STRETCH_SECONDS = 0.15;

const worlds = [];
for (const each of JSON.parse(options)) worlds.push(await init(each));
const slowest = (world, seconds) => world.allreduceSync(Float64Array.of(seconds), { op: 'max' })[0];

function timeCalls(world, data, options, calls) {
  world.barrierSync();
  const started = performance.now();
  for (let call = 0; call < calls; call++) world.allreduceSync(data, options);
  return slowest(world, (performance.now() - started) / 1000 / calls);
}

const seconds = JSON.parse(sizes).map((bytes) => {
  const data = new Float32Array(bytes / 4).fill(worlds[0].rank + 1);
  const options = { op: 'sum', out: new Float32Array(data.length) };
  const callsFor = (world, trial) => Math.ceil(STRETCH_SECONDS / timeCalls(world, data, options, trial));
  // The first call plans, and the next thousands compile JavaScript, so the number of calls takes a while to settle.
  const calls = worlds.map((world) => Array.from({ length: 4 }).reduce((trial) => callsFor(world, trial), 1));
  return Array.from({ length: Number(rounds) }, () =>
    worlds.map((world, index) => timeCalls(world, data, options, calls[index])),
  );
});
if (worlds[0].rank === 0) console.log(JSON.stringify({ event: 'timed', pid: process.pid, seconds }));
for (const world of worlds) await world.close();
