// guard-failure.js killed|throwing|exiting|returning|frozen: what becomes of rank 1 while the others wait for it.
import { init } from 'sealring';
import { report } from './report.js';

const fate = process.argv[2];
const world = await init(fate === 'frozen' ? { timeout: 2, stallWarning: 1 } : {});
const pids = await world.allgatherObject(process.pid);
await world.barrier();

if (world.rank === 1) {
  report({ at: Date.now() });
  if (fate === 'killed') process.kill(process.pid, 'SIGKILL');
  if (fate === 'frozen') process.kill(process.pid, 'SIGSTOP');
  if (fate === 'throwing') throw new Error('a mistake in the script');
  if (fate === 'exiting') {
    world.allreduce(new Float32Array(1e6));
    await new Promise((resolve) => setTimeout(resolve, 100));
    process.exit(0);
  }
} else {
  if (fate === 'exiting') await new Promise((resolve) => setTimeout(resolve, 600));
  const calls = [world.allreduce(new Float32Array(1e6)), world.barrier()];
  const errors = await Promise.all(calls.map((call) => call.catch((error) => error)));
  report({ errors, pids });
  throw errors[0];
}
