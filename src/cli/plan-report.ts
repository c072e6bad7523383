import {
  type Algorithm,
  type Collective,
  countPlan,
  countsWithinHosts,
  describeStep,
  type Job,
  largestCounts,
  lowerBounds,
  METRICS,
  type Metrics,
  type Plan,
  PlanFault,
  paperMetrics,
  regionsInInput,
  Selector,
  verify,
} from '../backend/planner/index.js';
import { sizeText } from '../bench/results/format.js';
import { renderTables } from '../bench/results/render.js';
import { tabulate } from '../bench/results/tables.js';
import { algorithmChoice, describeTopology, type LayoutFlags, topologyOf } from './layout-flags.js';

export interface PlanFlags extends LayoutFlags {
  algorithm: string;
  bytes: number;
  root: number;
  steps?: boolean;
  json?: boolean;
}

/** The verifier holds all ranks' plans, and a ring's grow with the square of the ranks. */
const MOST_RANKS = 1024;
const MOST_RANKS_WITH_STEPS = 64;

const MEANINGS: Record<keyof Metrics, string> = {
  rc: 'rounds of communication',
  sc: 'bytes sent, or received',
  sr: 'bytes reduced',
  re: 'frames sealed',
  se: 'bytes sealed',
  rd: 'frames opened',
  sd: 'bytes opened',
};

function faultIn(algorithm: Algorithm, job: Job, planOf: (rank: number) => Plan): string | undefined {
  try {
    verify(algorithm, job, planOf);
  } catch (error) {
    if (!(error instanceof PlanFault)) throw error;
    return error.message;
  }
}

function examine(collective: Collective, flags: PlanFlags) {
  const { bytes, root } = flags;
  const topology = topologyOf(flags, [2, 2], MOST_RANKS);
  if (root >= topology.size) throw new RangeError(`--root ${root} is no rank of a job of ${topology.size}`);
  if (flags.steps && topology.size > MOST_RANKS_WITH_STEPS) {
    throw new RangeError(`--steps prints up to ${MOST_RANKS_WITH_STEPS} ranks, but the job has ${topology.size}`);
  }
  const selector = new Selector(topology, { rails: 1, encrypted: true, offloadShare: flags.offloadShare });
  const algorithm = selector.resolve(collective, algorithmChoice(collective, flags.algorithm), bytes);
  const job = { topology, root, offloadShare: selector.offloadShare(bytes, collective) };
  const shape = algorithm.shape(job);
  const length = Math.ceil(bytes / regionsInInput(collective, topology.size));
  const counting = { length, elementBytes: 1, withinHosts: countsWithinHosts(algorithm) };
  const [hosts, ranksPerHost] = [topology.hosts.length, topology.hosts[0].length];
  const isRegular = topology.hosts.every((ranks) => ranks.length === ranksPerHost);
  // Plans are counted on their way to the verifier, so that they are made once and never all kept.
  const counts: Metrics[] = [];
  const fault = faultIn(algorithm, job, (rank) => {
    const plan = algorithm.plan(job, rank);
    counts.push(countPlan(plan, shape, counting));
    return plan;
  });
  return {
    collective,
    algorithm: algorithm.name,
    layout: describeTopology(topology),
    bytes,
    verified: fault === undefined,
    fault,
    ...largestCounts(counts),
    countsWithinHosts: counting.withinHosts,
    paper: isRegular ? paperMetrics(algorithm, hosts, ranksPerHost, bytes) : undefined,
    lowerBound: isRegular ? lowerBounds(collective, hosts, ranksPerHost, bytes) : undefined,
    steps: flags.steps ? topology.hostOf.map((_, rank) => algorithm.plan(job, rank).map(describeStep)) : undefined,
  };
}

function asText(report: ReturnType<typeof examine>): string {
  const { collective, algorithm, layout, bytes, fault } = report;
  const cell = (metrics: Metrics | undefined) => (name: keyof Metrics) =>
    metrics?.[name].toLocaleString('en-US', { maximumFractionDigits: 1 }) ?? '-';
  const table = tabulate('The maximum over ranks', METRICS, [
    ['Metric', (name) => `${MEANINGS[name]}  ${name}`],
    ['Counted', cell(report)],
    ['Paper', cell(report.paper)],
    ['Lower bound', cell(report.lowerBound)],
  ]);
  const title = `${collective} ${algorithm} on ${layout}, ${sizeText(bytes)}: ${fault ? `WRONG: ${fault}` : 'verified'}`;
  const notes = [
    report.countsWithinHosts
      ? 'rc and sc include transfers within a host.'
      : 'rc and sc leave out transfers within a host. Their lower bounds include them, and so may be higher.',
    ...(report.paper && ['rd', 'rs'].includes(algorithm)
      ? ["The paper's row is the worst case: --mapping scattered."]
      : []),
  ];
  const steps = (report.steps ?? []).flatMap((plan, rank) => ['', `rank ${rank}`, ...plan.map((step) => `  ${step}`)]);
  return [renderTables(title, [table]), ...notes, ...steps].join('\n');
}

/** Prints what `sealring plan` was asked for, and fails the command if a plan is wrong. */
export function reportPlan(collective: Collective, flags: PlanFlags): void {
  const report = examine(collective, flags);
  console.log(flags.json ? JSON.stringify(report, null, 2) : asText(report));
  if (!report.verified) process.exitCode = 1;
}
