import { init } from 'sealring';
import { rank } from './report.js';
import { dataOf } from './values.js';

// Ranks on one machine share a clock, so that of JavaScript is set apart by hand.
if (process.argv[2] === 'skewed') {
  const { bigint } = process.hrtime;
  process.hrtime.bigint = () => bigint() + BigInt(rank) * 10n ** 12n;
}

const world = await init();
await Promise.all(['conv1', '</script>"\n'].map((name) => world.allreduce(dataOf(world.rank, 100_000), { name })));
for (let i = 0; i < 200; i++) world.allreduceSync(dataOf(world.rank, 10));
world.barrierSync();
if (process.argv[2] === 'close') await world.close();
