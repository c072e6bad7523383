// The same tensors under different timing and fusion; reports a digest of each pass.
import { createHash } from 'node:crypto';
import { init } from 'sealring';
import { range, seeded, shuffled, sleep } from './outcomes.js';
import { report } from './report.js';

const passes = [];
for (const [pass, fusionThreshold] of [0, 30_000, 2 ** 22, 2 ** 22].entries()) {
  const world = await init({ deterministic: process.argv[2] === 'on', fusionThreshold });
  const values = seeded(world.rank);
  const tensors = range(60).map((i) =>
    Float32Array.from({ length: [3, 700, 9000, 40_000][i % 4] + i }, () => (values() - 0.5) * 10 ** (4 * values())),
  );
  const jitter = seeded(100 * pass + world.rank);
  const before = world.stats().collectives;
  const calls = [];
  for (const i of shuffled(range(tensors.length), jitter)) {
    calls.push(world.allreduce(tensors[i], { name: `t${i}`, compression: i % 7 === 0 ? 'bf16' : 'none' }));
    if (pass < 3 && jitter() < 0.3) await sleep(3 * jitter());
  }
  await Promise.all(calls);
  const digest = tensors.reduce((hash, tensor) => hash.update(tensor), createHash('sha256')).digest('hex');
  passes.push({ digest, plans: world.stats().collectives - before });
}
report(passes);
