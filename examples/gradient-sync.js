// Encrypted gradient averaging as a bare library. Any of these runs it:
//   node examples/gradient-sync.js
//   sealring run -np 2 --emulate 2 node examples/gradient-sync.js
//   mpirun -np 2 -H a,b -x SEALRING_KEY_FILE=/path/to/key node examples/gradient-sync.js
import { init } from 'sealring';

const world = await init();
const gradient = new Float32Array(1_000_000).fill(world.rank + 1);
await world.allreduce(gradient);
console.log(`rank ${world.rank} of ${world.size}: average ${gradient[0]}, ${world.stats().sealedBytes} bytes sealed`);
