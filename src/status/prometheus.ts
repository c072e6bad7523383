/** Jobs in Prometheus's text format. */

import { type AnsweredRank, hasAnswered, type JobStatus } from './jobs.js';
import { printable } from './table.js';

type Labels = Record<string, string | number>;
type Sample = [labels: Labels, value: number];
type Samples = (job: JobStatus) => Sample[];

const ofRanks =
  (read: (rank: AnsweredRank) => number): Samples =>
  ({ ranks }) =>
    ranks.filter(hasAnswered).map((rank) => [{ rank: rank.rank, host: rank.host }, read(rank)]);

const ofPaths =
  (read: (path: AnsweredRank['paths'][number]) => number): Samples =>
  ({ ranks }) =>
    ranks
      .filter(hasAnswered)
      .flatMap(({ rank, host, paths }) =>
        paths.map((path): Sample => [{ rank, host, peer: path.peer, rail: path.name }, read(path)]),
      );

/** A name that ends in `_total` is a counter's. */
const METRICS: [name: string, help: string, samples: Samples][] = [
  ['verdict', 'What holds the job back, in its labels', ({ cause, slowest }) => [[{ cause, ...slowest }, 1]]],
  [
    'rank_up',
    'Whether the rank answered',
    ({ ranks }) => ranks.map((rank) => [{ rank: rank.rank, host: rank.host }, Number(hasAnswered(rank))]),
  ],
  ['calls_begun_total', 'Transfers and messages begun', ofRanks((rank) => rank.callsBegun)],
  ['calls_ended_total', 'Transfers and messages ended', ofRanks((rank) => rank.callsEnded)],
  ['in_calls_seconds_total', 'Time with a call under way', ofRanks((rank) => rank.secondsInCalls)],
  ['outside_calls_seconds_total', 'Time with no call under way', ofRanks((rank) => rank.secondsOutsideCalls)],
  [
    'wait_seconds',
    'The longest present wait',
    ofRanks(({ waits }) => Math.max(0, ...waits.map((wait) => wait.seconds))),
  ],
  ['path_up', 'Whether the path is connected', ofPaths(({ state }) => Number(state !== 'down'))],
  ['path_sent_bytes_total', 'Bytes of frames sent', ofPaths((path) => path.sentBytes)],
  ['path_received_bytes_total', 'Bytes received', ofPaths((path) => path.receivedBytes)],
  ['path_resent_bytes_total', 'Bytes sent again after a connection broke', ofPaths((path) => path.resentBytes)],
  ['path_reconnections_total', 'Connections made again', ofPaths((path) => path.reconnections)],
  ['path_backed_up_seconds_total', 'Time in which data waited for the link', ofPaths((path) => path.backedUpSeconds)],
  ['path_unacknowledged_bytes', 'Bytes sent and not acknowledged', ofPaths((path) => path.unacknowledgedBytes)],
  ['path_waiting_bytes', 'Bytes that wait for any path to the peer', ofPaths((path) => path.waitingBytes)],
  ['path_delivery_bytes_per_second', "TCP's estimate of the rate", ofPaths((path) => path.deliveryBytesPerSecond)],
  ['path_round_trip_seconds', 'The shortest round trip', ofPaths((path) => path.roundTripSeconds)],
];

const quoted = (value: string | number): string => `"${printable(String(value)).replace(/["\\]/g, '\\$&')}"`;

export function renderMetrics(jobs: readonly JobStatus[]): string {
  const lines = METRICS.flatMap(([name, help, samplesOf]) => [
    `# HELP sealring_${name} ${help}`,
    `# TYPE sealring_${name} ${name.endsWith('_total') ? 'counter' : 'gauge'}`,
    ...jobs.flatMap((job) =>
      samplesOf(job).map(([labels, value]) => {
        // A scraper sets the label `job` itself.
        const pairs = Object.entries({ job_name: job.name, world: job.world, ...labels });
        return `sealring_${name}{${pairs.map(([label, text]) => `${label}=${quoted(text)}`).join()}} ${Number(value)}`;
      }),
    ),
  ]);
  return lines.join('\n');
}
