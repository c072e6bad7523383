import { init } from 'sealring';
import { report } from './report.js';
import { dataOf } from './values.js';

const world = await init();
const data = dataOf(world.rank, 1_000_003);
const shares = ['ml-rs', 'ml-ring'].map((algorithm) => {
  const before = world.stats().sealedBytes;
  world.allreduceSync(data, { algorithm });
  return (world.stats().sealedBytes - before) / (data.byteLength / world.localSize);
});
report(shares);
