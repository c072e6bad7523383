// Rank 0 waits for messages that rank 1 does not send, and then rank 1 leaves as the argument says.
import { init } from 'sealring';
import { errorOf } from './outcomes.js';
import { report } from './report.js';

const world = await init({ timeout: 1.5, stallWarning: 0.6 });
const one = Int8Array.of(1);
if (world.rank === 0) {
  const [received, sent] = await Promise.all([
    errorOf(() => world.recv(one, 1, { tag: 3 })),
    errorOf(() => world.send(new Int8Array(100_000), 1)),
  ]);
  await world.send(one, 1, { tag: 1 });
  const afterwards = await world.recv(new Int8Array(1), 1, { tag: 1 });
  await world.send(one, 1, { tag: 2 });
  report({ received, sent, afterwards, left: await errorOf(() => world.probeSync({ from: 1 })) });
} else {
  const next = async (tag) => {
    while (!world.tryProbe({ tag })) await new Promise((resolve) => setTimeout(resolve, 10));
  };
  await next(1);
  await world.send(Int8Array.of(7), 0, { tag: 1 });
  await next(2);
  report({ late: await errorOf(() => world.recv(new Int8Array(100_000), 0)) });
  if (process.argv[2] === 'killed') process.kill(process.pid, 'SIGKILL');
}
