/** The rank program with which studies time Sealring. Its arguments and output are those of libexec/peers/mpi.c. */

import { init } from '../../backend/index.js';
import { maxOverRanks } from '../../kernels/accounts.js';
import { median } from '../statistics.js';
import { awaitedAllreduce, OPERATIONS } from '../sweep/operations.js';
import { NARROW_FORMATS } from '../sweep/pattern.js';
import { Trial } from '../sweep/trial.js';
import { decodePoint } from './points.js';

const points = process.argv.slice(2).map(decodePoint);
const longest = (lengths: number[]): Float32Array => new Float32Array(Math.max(0, ...lengths)).fill(1);

// Memory readings must show only the library's use. So the caller's arrays are either resident before the first
// reading, or subtracted.
const dataSpace = longest(points.map(({ bytes }) => bytes / 4));
const memoryBefore = process.memoryUsage.rss();
const start = performance.now();
const encrypted = await init();
const initSeconds = (performance.now() - start) / 1000;
const outSpace = longest(
  points.map((point) => OPERATIONS[point.collective].outLength(point.bytes / 4, encrypted.size)),
);

const lines: string[] = [];
for (const [index, { collective, bytes, calls, warmUp, variant }] of points.entries()) {
  const world = variant === 'none' ? await init({ cipher: 'none' }) : encrypted;
  const operation = variant === 'awaited' ? awaitedAllreduce : OPERATIONS[collective];
  const compression = NARROW_FORMATS.find((format) => format === variant);
  const trial = new Trial(operation, {
    world,
    data: dataSpace.subarray(0, bytes / 4),
    out: outSpace.subarray(0, operation.outLength(bytes / 4, world.size)),
    algorithm: variant === 'none' || variant === 'awaited' || compression ? undefined : variant,
    compression,
    partner: 0,
  });
  const times = await trial.run(warmUp + calls);
  lines.push(`time ${index} ${median(times.subarray(warmUp))} ${trial.wrong}`);
}

const memoryBytes = 1024 * process.resourceUsage().maxRSS - memoryBefore - outSpace.byteLength;
lines.push(`init ${maxOverRanks(encrypted, initSeconds)}`, `memory ${maxOverRanks(encrypted, memoryBytes)}`);
const { rails, cipher, cipherLibrary } = encrypted.info;
if (encrypted.crossSize > 1) lines.push(`set-up ${cipher} from ${cipherLibrary} on ${rails.join()}`);
if (encrypted.rank === 0) console.log(lines.join('\n'));
