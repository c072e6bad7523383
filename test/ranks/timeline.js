import { init } from 'sealring';
import { dataOf } from './values.js';

const world = await init();
await Promise.all(['conv1', '</script>"\n'].map((name) => world.allreduce(dataOf(world.rank, 100_000), { name })));
for (let i = 0; i < 200; i++) world.allreduceSync(dataOf(world.rank, 10));
world.barrierSync();
if (process.argv[2] === 'close') await world.close();
