import type { CollectiveWithChoice, Communicator } from '../../backend/index.js';
import type { Contender } from '../contenders.js';
import { sizeText } from '../results/format.js';
import type { SweepRow } from '../results/schema.js';
import { median, quantile, rotated } from '../statistics.js';
import { OPERATION_OF, OPERATIONS, type Operation, type OperationName } from './operations.js';
import { Trial } from './trial.js';

const FLOAT_BYTES = 4;
const MOST_CALLS = 2000;

export interface SweepOptions {
  collective: OperationName | CollectiveWithChoice;
  /** Bytes that each rank hands in. They are rounded up to what the operation accepts. */
  sizes: readonly number[];
  /** Timed calls per size and contender. The default is as many as fit in `seconds`. */
  iterations?: number;
  seconds: number;
  /** The turns that each contender gets. A turn has at least two calls. */
  rounds?: number;
  onSize?(bytes: number): void;
}

function allocate(length: number): Float32Array {
  try {
    return new Float32Array(length);
  } catch (cause) {
    throw new RangeError(`--sizes: a rank cannot hold an array of ${sizeText(length * FLOAT_BYTES)}`, { cause });
  }
}

/** The first rank on another host than rank 0, so that ping-pong crosses the network where there is one. */
function partnerOf(world: Communicator): number {
  const remote = world.info.hostOf.findIndex((host) => host !== world.info.hostOf[0]);
  return remote < 0 ? world.size - 1 : remote;
}

function algorithmOf(
  { communicator, algorithm, compression }: Contender,
  { collective }: Operation,
  bytes: number,
): string {
  if (!communicator || !collective) return '';
  if (algorithm && algorithm !== 'auto') return algorithm;
  // `algorithmFor` speaks of lossless calls, and a compressed one may take another algorithm.
  return compression ? '' : communicator.algorithmFor(collective, bytes);
}

/** Times the trials in alternating rounds, so that a slow spell of the machine falls on all alike. */
async function interleave(
  trials: readonly Trial[],
  { iterations, seconds, rounds = 4 }: SweepOptions,
): Promise<number[][]> {
  let slowestUs = 0;
  for (const trial of trials) slowestUs = Math.max(slowestUs, Math.min(...(await trial.run(2))));
  const calls = iterations ?? Math.min(Math.max(Math.round((1e6 * seconds) / slowestUs), 2 * rounds), MOST_CALLS);
  const warmUp = Math.floor(calls / 10);
  if (warmUp > 0) for (const trial of trials) await trial.run(warmUp);

  const samples = trials.map((): number[] => []);
  for (let round = 0; round < Math.min(rounds, calls); round++) {
    for (const index of rotated([...trials.keys()], round)) {
      for (const time of await trials[index].run(Math.ceil((calls - round) / rounds))) samples[index].push(time);
    }
  }
  return samples;
}

/** Times every contender at every size. All ranks call this, and all get the same rows. */
export async function runSweep(
  world: Communicator,
  contenders: readonly Contender[],
  options: SweepOptions,
): Promise<SweepRow[]> {
  const { collective } = options;
  const operation = { ...OPERATIONS, ...OPERATION_OF }[collective];
  if (collective === 'pingpong' && world.size < 2) throw new RangeError('pingpong needs two ranks: add -np 2');
  const lengths = new Set(
    options.sizes
      .map((bytes) => Math.ceil(bytes / FLOAT_BYTES))
      .map((elements) => operation.inLength?.(elements, world.size) ?? elements),
  );
  const longest = Math.max(...lengths);
  const dataSpace = allocate(longest);
  const outSpace = allocate(operation.outLength(longest, world.size));
  const partner = partnerOf(world);

  const rows: SweepRow[] = [];
  for (const length of lengths) {
    const bytes = length * FLOAT_BYTES;
    options.onSize?.(bytes);
    const data = dataSpace.subarray(0, length);
    const out = outSpace.subarray(0, operation.outLength(length, world.size));
    const trials = contenders.map(
      ({ world, algorithm, compression }) =>
        new Trial(operation, { world, algorithm, compression, data, out, partner }),
    );
    const samples = await interleave(trials, options);
    const plaintext = samples.find((_, index) => !contenders[index].communicator);
    contenders.forEach((contender, index) => {
      const medianUs = median(samples[index]);
      const algorithmGBps = (bytes * (operation.sizeFactor?.(world.size) ?? 1)) / medianUs / 1000;
      rows.push({
        series: contender.series,
        baseline: !contender.communicator,
        algorithm: algorithmOf(contender, operation, bytes),
        cipher: contender.cipher,
        compression: contender.compression,
        rails: contender.rails,
        bytes,
        iterations: samples[index].length,
        medianUs,
        p10Us: quantile(samples[index], 0.1),
        p90Us: quantile(samples[index], 0.9),
        algorithmGBps,
        busGBps: algorithmGBps * operation.busFactor(world.size),
        wrong: trials[index].wrong,
        overheadPercent: plaintext && contender.communicator && 100 * (medianUs / median(plaintext) - 1),
      });
    });
  }
  return rows;
}
