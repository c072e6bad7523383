import { buildInfo, init } from 'sealring';
import { report } from './report.js';

const world = await init();
const data = Float32Array.from({ length: 100_003 }, (_, index) => index * (world.rank + 1));
await world.allreduce(data, { op: 'sum' });
const factor = (world.size * (world.size + 1)) / 2;
const exact = data.every((value, index) => value === index * factor);
report({ exact, sealed: world.stats().sealedBytes > 0, ...buildInfo() });
await world.close();
