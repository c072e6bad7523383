// Adds a number that is typed to rank 0 and a 1 from each other rank, which waits inside the call meanwhile.
import { once } from 'node:events';
import { init } from 'sealring';

const world = await init();
console.log(`process ${process.pid}`);
const data = Int32Array.of(world.rank === 0 ? Number((await once(process.stdin, 'data'))[0]) : 1);
await world.allreduce(data, { op: 'sum' });
console.log(`sum ${data[0]}`);
process.exit();
