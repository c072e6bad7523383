// door-peer.js FATE: rank 1 does what test/door/fate.c does. The others make sums until one fails, and report that.
import { init } from 'sealring';
import { report } from './report.js';

const fate = process.argv[2];
const world = await init();
const sum = () => world.allreduceSync(new Float32Array(1), { op: 'sum' });
if (world.rank === 1) {
  sum();
  sum();
  if (fate === 'killed') process.kill(process.pid, 'SIGKILL');
  if (fate === 'frozen') process.kill(process.pid, 'SIGSTOP');
  if (fate === 'failing') process.exit(3);
} else {
  try {
    for (;;) sum();
  } catch (error) {
    report(error);
    throw error;
  }
}
