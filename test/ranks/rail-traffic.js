// Sums a large array, and reports what the library and the kernel each say that the rails carried.
import { readdirSync, readFileSync } from 'node:fs';
import { init } from 'sealring';
import { report } from './report.js';
import { arrayOf, Checks, dataOf, sumAt } from './values.js';

const kernelCounters = () =>
  Object.fromEntries(
    readdirSync('/sys/class/net').map((name) => [
      name,
      Number(readFileSync(`/sys/class/net/${name}/statistics/tx_bytes`, 'utf8')),
    ]),
  );

const length = Number(process.argv[2] ?? 2 ** 22);
const results = [];
for (const options of JSON.parse(process.argv[3] ?? '[{}]')) {
  const world = await init(options).catch((error) => error);
  if (world instanceof Error) {
    results.push({ error: world });
    continue;
  }
  const checks = new Checks();
  const data = dataOf(world.rank, length);
  await world.barrier();
  const before = kernelCounters();
  await world.barrier();
  await world.allreduce(data, { op: 'sum', algorithm: 'ml-rs' });
  await world.barrier();
  const kernel = Object.fromEntries(
    Object.entries(kernelCounters()).map(([name, bytes]) => [name, bytes - before[name]]),
  );
  checks.equal(
    'sum',
    data,
    arrayOf(Float32Array, length, (i) => sumAt(world.size, i)),
  );
  const sent = Object.fromEntries(world.stats().rails.map(({ name, sentBytes }) => [name, sentBytes]));
  results.push({ failures: checks.failures, kernel, sent });
  await world.close();
}
report(results);
