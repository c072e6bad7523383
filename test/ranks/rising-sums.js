// rising-sums.js LENGTH...: several sums of each length in turn, so that later messages find the buffers of earlier ones.
import { init } from 'sealring';
import { report } from './report.js';
import { arrayOf, Checks, dataOf, sumAt } from './values.js';

const world = await init();
const checks = new Checks();
for (const length of process.argv.slice(2).map(Number)) {
  const expected = arrayOf(Float32Array, length, (i) => sumAt(world.size, i));
  for (let turn = 0; turn < 8; turn++) {
    checks.equal(
      `${length}`,
      world.allreduceSync(dataOf(world.rank, length), { op: 'sum', algorithm: 'rd' }),
      expected,
    );
  }
}
report(checks);
