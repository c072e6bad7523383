import { type Communicator, SealringError } from '../backend/index.js';
import { optionCheck } from '../common/options.js';
import { typeOf } from './checks.js';

/** What one rank tells the others. Numbers go as text, since JSON has no NaN or infinity. */
type Report = { rank: number } & ({ weight: number; metrics: [string, string][] } | { failure: string });

const checkOptions = optionCheck('averageMetrics', ['weight']);

/**
 * The mean of each metric over the ranks, weighted by `weight`, such as the number of examples that a rank saw.
 * A rank that is in `world.join()` does not count.
 */
export async function averageMetrics<K extends string>(
  world: Communicator,
  metrics: Readonly<Record<K, number>>,
  options: { weight?: number } = {},
): Promise<Record<K, number>> {
  let own: Report;
  try {
    own = { rank: world.rank, ...describe(metrics, options) };
  } catch (error) {
    // The other ranks are waiting for this one's report, and must not take a later call for it.
    await gatherReports(world, { rank: world.rank, failure: (error as Error).message });
    throw error;
  }
  const reports = (await gatherReports(world, own)).map((report) => {
    if ('failure' in report) throw new TypeError(`on rank ${report.rank}: ${report.failure}`);
    return { ...report, names: JSON.stringify(report.metrics.map(([name]) => name).sort()) };
  });
  const [first] = reports;
  const odd = reports.find(({ names }) => names !== first.names);
  if (odd) {
    const difference = `rank ${first.rank} has ${first.names}, rank ${odd.rank} has ${odd.names}`;
    throw new SealringError('ERR_MISMATCH', `ranks disagree on the metrics: ${difference}`);
  }
  // A rank that saw no examples has means of 0 / 0, which must not spoil the others'.
  const counted = reports.filter((report) => report.weight > 0);
  const total = counted.reduce((sum, report) => sum + report.weight, 0);
  const sums = new Map<string, number>();
  for (const report of counted) {
    for (const [name, value] of report.metrics) sums.set(name, (sums.get(name) ?? 0) + report.weight * Number(value));
  }
  const means = Object.keys(metrics).map((name) => [name, (sums.get(name) ?? 0) / total]);
  return Object.fromEntries(means) as Record<K, number>;
}

function describe(metrics: Readonly<Record<string, number>>, options: { weight?: number }) {
  checkOptions(options);
  const { weight = 1 } = options;
  if (!(weight >= 0 && weight < Infinity)) throw new RangeError(`weight must be 0 or more, got ${weight}`);
  const entries = Object.entries(metrics).map(([name, value]): [string, string] => {
    if (typeof value === 'number') return [name, String(value)];
    throw new TypeError(`metric "${name}" must be a number, got ${typeOf(value)}`);
  });
  return { weight: Number(weight), metrics: entries };
}

/** Each rank sends one line of bytes, because a joined rank can answer such an allgather: it sends none. */
async function gatherReports(world: Communicator, own: Report): Promise<Report[]> {
  const all = await world.allgather(new TextEncoder().encode(`${JSON.stringify(own)}\n`));
  const lines = new TextDecoder().decode(all).split('\n').slice(0, -1);
  return lines.map((line) => JSON.parse(line) as Report);
}
