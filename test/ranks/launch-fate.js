// Rank 1 meets the fate named by the argument while the others are in a call.
import { init } from 'sealring';

const world = await init();
await world.barrier();
if (world.rank === 1) {
  console.log('rank 1 meets its fate');
  const fate = process.argv[2];
  if (fate === 'killed') process.kill(process.pid, 'SIGKILL');
  if (fate === 'exits') process.exit(0);
  throw new Error('a bug in the script');
}
await world.allreduce(new Float32Array(1000));
