// The rank of scripts/bench-elastic.mjs. Its state is as large as ResNet-50's weights and momenta, in as many arrays.
// Its steps compute nothing, so that only the cost of commits and recoveries is left.
import { setTimeout as sleep } from 'node:timers/promises';
import { ElasticState, runElastic } from 'sealring';

const [PARAMETERS, TENSORS] = [25_557_032, 161];
const timedCommits = Number(process.env.ELASTIC_TIMED_COMMITS ?? 0);
const length = Math.ceil(PARAMETERS / TENSORS);
const tensors = () =>
  new Map(Array.from({ length: TENSORS }, (_, i) => [`tensor ${i}`, new Float32Array(length).fill(i)]));
const state = new ElasticState({ step: 0, weights: tensors(), momenta: tensors() });
const say = (event, facts) => console.log(JSON.stringify({ event, pid: process.pid, ...facts }));

async function step(world) {
  await world.allreduce(state.values.weights.get('tensor 1'));
  state.values.step++;
  const start = performance.now();
  await state.commit();
  return (performance.now() - start) / 1000;
}

await runElastic(state, async (world) => {
  await step(world);
  say('stepping', { size: world.size, changes: state.membershipChanges });
  while (timedCommits === 0) {
    await sleep(500);
    await step(world);
  }
  let seconds = 0;
  for (let i = 0; i < timedCommits; i++) seconds += (await step(world)) / timedCommits;
  say('timed', { seconds, bytes: 8 * length * TENSORS });
});
