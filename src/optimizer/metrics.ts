import { type Communicator, SealringError } from '../backend/index.js';
import { typeOf } from './checks.js';

/** The mean of each metric over the ranks, weighted by `weight`, such as the number of examples that a rank saw. */
export async function averageMetrics<K extends string>(
  world: Communicator,
  metrics: Readonly<Record<K, number>>,
  { weight = 1 }: { weight?: number } = {},
): Promise<Record<K, number>> {
  if (!(weight >= 0 && weight < Infinity)) throw new RangeError(`weight must be 0 or more, got ${weight}`);
  const names = Object.keys(metrics) as K[];
  for (const name of names) {
    if (typeof metrics[name] === 'number') continue;
    throw new TypeError(`metric "${name}" must be a number, got ${typeOf(metrics[name])}`);
  }
  const reports = await world.allgatherObject({ weight, metrics: Object.entries<number>(metrics) });
  const listed = reports.map((report) => JSON.stringify(report.metrics.map(([name]) => name).sort()));
  const odd = listed.findIndex((list) => list !== listed[0]);
  if (odd >= 0) {
    const difference = `rank 0 has ${listed[0]}, rank ${odd} has ${listed[odd]}`;
    throw new SealringError('ERR_MISMATCH', `ranks disagree on the metrics: ${difference}`);
  }
  // A rank that saw no examples has means of 0 / 0, which must not spoil the others'.
  const counted = reports.filter((report) => report.weight > 0);
  const total = counted.reduce((sum, report) => sum + report.weight, 0);
  const sums = new Map<string, number>();
  for (const report of counted) {
    for (const [name, value] of report.metrics) sums.set(name, (sums.get(name) ?? 0) + report.weight * value);
  }
  return Object.fromEntries(names.map((name) => [name, (sums.get(name) ?? 0) / total])) as Record<K, number>;
}
