// Runs rank.js on emulated hosts, one rank on each, and breaks their network.
// It is plain JavaScript, since the soak and the benchmark use it too.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { withJob } from '../elastic/job.js';

export const RANK_PROGRAM = [
  ...[process.execPath, '--expose-gc', '--max-semi-space-size=2'],
  fileURLToPath(new URL('rank.js', import.meta.url)),
];

/** A line of bash that gives a host an inbound firewall with these rules. */
export const firewall = (...rules) =>
  `nft 'add table inet t; add chain inet t c { type filter hook input priority 0; }; ${rules.map((rule) => `add rule inet t c ${rule};`).join(' ')}'`;

/** A line of bash after which each rail in turn silently drops longer packets than these. */
export const dropsLongerThan = (...lengths) =>
  [
    // Without this, a virtual cable would carry several packets as one.
    ...lengths.map((_, rail) => `ip link set rail${rail} gso_max_segs 1`),
    firewall(...lengths.map((bytes, rail) => `iifname rail${rail} meta length > ${bytes} drop`)),
  ].join(' && ');

const NO_FIREWALL = 'nft delete table inet t';

/** What begins each fault on a host, and what ends it. `rail` may be `rail*`, except to unplug. */
export const FAULTS = {
  reset: (rail) => [firewall(`iifname "${rail}" tcp flags & rst == 0 reject with tcp reset`), NO_FIREWALL],
  'black hole': (rail) => [firewall(`iifname "${rail}" drop`), NO_FIREWALL],
  unplug: (rail) => [`ip link set ${rail} down`, `ip link set ${rail} up`],
};

export class FaultyJob {
  #orders = 0;

  constructor(job, ranks) {
    this.job = job;
    this.ranks = ranks;
  }

  /** Resolves to a function that ends the fault. */
  async strike(fault, host, rail) {
    const [begin, end] = FAULTS[fault](rail);
    await this.job.run(host, begin);
    return () => this.job.run(host, end);
  }

  /** Each rank's report, once it has made further calls. It throws if any result so far was wrong. */
  async reports(order = ++this.#orders) {
    const { job, ranks } = this;
    writeFileSync(join(job.folder, 'orders'), String(order));
    const failure = () => job.events.find(({ event }) => event === 'failed');
    await job.until(() => failure() || ranks.every((rank) => job.last('report', rank)?.order === order), 'reports');
    if (failure()) throw new Error(failure().message);
    const reports = ranks.map((rank) => job.last('report', rank));
    const wrong = reports.flatMap(({ failures }) => failures);
    if (wrong.length > 0) throw new Error(wrong.join('\n'));
    return reports;
  }

  /** Resolves to the reports in which every path of every rank is up. */
  async healed() {
    for (const end = performance.now() + 60_000; performance.now() < end; ) {
      const reports = await this.reports();
      if (reports.every(({ paths }) => paths.every(({ state }) => state !== 'down'))) return reports;
    }
    throw new Error('a path has stayed down');
  }

  async finish() {
    await this.reports(-1);
    for (const { status, stderr } of await Promise.all(this.ranks.map(({ ended }) => ended))) {
      if (status !== 0) throw new Error(`a rank ended with ${status}\n${stderr}`);
    }
  }
}

/** `setUp` gives the line of bash that prepares a host. The rest of the shape is that of the links. */
export function withFaultyJob({ hosts, env = {}, setUp, ...links }, body) {
  const run = async (job) => {
    const each = [...Array(hosts).keys()];
    for (const host of setUp ? each : []) await job.run(host, setUp(host));
    return body(new FaultyJob(job, job.start(each, { SEALRING_MIN_SIZE: undefined }, RANK_PROGRAM)));
  };
  return withJob(hosts, env, run, links);
}
