/** Compares the speeds that the hosts have measured. */

import { type Finding, type HostFindings, warning } from './findings.js';

/** Short measurements on busy hosts differ severalfold by chance. */
const SLOW_RATIO = 5;

export interface Speed {
  /** Of the finding that gives it. */
  readonly topic: string;
  readonly to: string;
  readonly bitsPerSecond: number;
}

type Measured = HostFindings & { readonly speeds: readonly Speed[] };

/** The median of the other hosts on the same rail, or else on any, as hosts may name their adapters differently. */
function usualSpeed(others: readonly Speed[], topic: string): number {
  const alike = others.filter((speed) => speed.topic === topic);
  const speeds = (alike.length > 0 ? alike : others).map(({ bitsPerSecond }) => bitsPerSecond).sort((a, b) => a - b);
  return speeds[speeds.length >> 1] ?? 0;
}

/** Turns the finding on a link that is far slower than the rest into a warning. */
export function pointOutSlowLinks(hosts: readonly Measured[]): HostFindings[] {
  return hosts.map((measured) => {
    const { host, findings, speeds } = measured;
    const others = hosts.flatMap((other) => (other === measured ? [] : other.speeds));
    const review = (finding: Finding): Finding => {
      const { topic, state, text } = finding;
      const own = speeds.find((speed) => speed.topic === topic);
      const usual = usualSpeed(others, topic);
      if (state !== 'ok' || !own || SLOW_RATIO * own.bitsPerSecond > usual) return finding;
      const remedy = `check the cable, \`ethtool\` and \`tc qdisc\` on ${host} and ${own.to}; a job runs at the pace of its slowest link`;
      return warning(topic, `${text}; far slower than the other links, at ${(usual / 1e9).toFixed(2)} Gbit/s`, remedy);
    };
    return { host, findings: findings.map(review) };
  });
}
