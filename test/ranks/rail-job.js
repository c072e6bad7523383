// rail-job.js [once|until FILE|busy]: sums and exchanges over whatever network there is, and prints one line of JSON.
// `until` goes on until the file exists. `busy` stops JavaScript for a while, and then sums until that fails.
import { existsSync, readdirSync, readlinkSync } from 'node:fs';
import { init } from 'sealring';
import { arrayOf, Checks, dataOf, sumAt } from './values.js';

const [mode, file] = process.argv.slice(2);
const LENGTH = Number(process.env.LENGTH ?? 300_001);

function countSockets() {
  const targets = readdirSync('/proc/self/fd').filter((fd) => Number(fd) > 2 && existsSync(`/proc/self/fd/${fd}`));
  return targets.filter((fd) => readlinkSync(`/proc/self/fd/${fd}`).startsWith('socket:')).length;
}

try {
  const world = await init();
  const { rank, size } = world;
  const checks = new Checks();
  const sums = arrayOf(Float32Array, LENGTH, (i) => sumAt(size, i));
  const sum = async (algorithm) =>
    checks.equal(algorithm, await world.allreduce(dataOf(rank, LENGTH), { op: 'sum', algorithm }), sums);
  await sum('ml-ring');
  const sockets = countSockets();
  await sum('ml-rs');
  if (mode === 'busy' && rank === 1)
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2500 * process.env.SEALRING_HEARTBEAT_TIMEOUT);
  await sum('rd');
  console.error('running');
  while (mode === 'busy' || (mode === 'until' && (await world.broadcastObject(!existsSync(file))))) {
    await sum('ring');
    await new Promise((resolve) => setTimeout(resolve, 20));
  }
  const { bootstrap, rails, hosts } = world.info;
  await world.close();
  console.log(JSON.stringify({ rank, failures: checks.failures, bootstrap, rails, hosts: hosts.length, sockets }));
} catch ({ code, message }) {
  console.log(JSON.stringify({ code, message }));
  process.exitCode = 1;
}
