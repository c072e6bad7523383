// An allreduce and a broadcast of 2^31 + 1 bytes, with every byte and the extra memory checked. Each rank needs 2.2 GB:
//   node dist/cli/main.js run -np 2 --emulate 2 -- node scripts/check-large.mjs
import { init } from '../dist/index.js';

const MOST_EXTRA_MIB = 128;
// A prime length, so that a block in the wrong place shows.
const PERIOD = 1_000_003;

const world = await init();
const data = new Uint8Array(2 ** 31 + 1);
const patternOf = (ranks) =>
  Uint8Array.from({ length: PERIOD }, (_, i) => ranks.reduce((sum, rank) => sum + (i % 251) * (rank + 1) + rank, 0));

function fill(pattern) {
  for (let at = 0; at < data.length; at += PERIOD) data.set(pattern.subarray(0, data.length - at), at);
}

function check(label, pattern) {
  for (let at = 0; at < data.length; at += PERIOD) {
    const part = data.subarray(at, at + PERIOD);
    if (Buffer.compare(part, pattern.subarray(0, part.length)) !== 0) throw new Error(`${label} is wrong after ${at}`);
  }
}

const [own, sum, first] = [[world.rank], [...Array(world.size).keys()], [0]].map(patternOf);
fill(own);
const before = process.memoryUsage.rss();
await world.allreduce(data, { op: 'sum', name: 'large' });
check('the sum', sum);
fill(own);
world.broadcastSync(data);
check('the broadcast', first);
const extra = Math.round((1024 * process.resourceUsage().maxRSS - before) / 2 ** 20);
if (extra > MOST_EXTRA_MIB) throw new Error(`the calls took ${extra} MiB beyond the array`);
console.log(`${data.length} bytes are right, with ${extra} MiB of extra memory`);
await world.close();
