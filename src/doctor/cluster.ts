/** The doctor that starts a job: it looks at the hosts first, since a job that cannot start tells little. */

import type { JobHosts } from '../launch/job-hosts.js';
import { launch, withJobHosts } from '../launch/launch.js';
import type { LaunchSpec } from '../launch/spec.js';
import { type HostFindings, hasProblem, problem } from './findings.js';
import { examineReach } from './reach.js';

/** Runs the doctor's ranks, which print their findings as JSON. */
async function examineInJob(spec: LaunchSpec): Promise<HostFindings[]> {
  const chunks = { stdout: [] as Buffer[], stderr: [] as Buffer[] };
  const command = [...spec.command, '--json'];
  const { exitCode } = await launch({ ...spec, command, onOutput: (stream, chunk) => chunks[stream].push(chunk) });
  spec.signal?.throwIfAborted();
  process.stderr.write(Buffer.concat(chunks.stderr));
  const documents =
    Buffer.concat(chunks.stdout)
      .toString()
      .match(/^\{"hosts":.*\}$/gm) ?? [];
  const hosts = documents.flatMap((document): HostFindings[] => JSON.parse(document).hosts);
  if (exitCode === 0 || hasProblem(hosts)) return hosts;
  const remedy = 'read its output above, and run the same command with --verbose --log-level debug';
  return [...hosts, { host: 'the job', findings: [problem('start', `it ended with status ${exitCode}`, remedy)] }];
}

/** `spec` runs `sealring doctor` as each rank. */
export async function examineCluster(spec: LaunchSpec): Promise<HostFindings[]> {
  const { kind } = spec.placement;
  const reach = async (job: JobHosts) => (job.spec.placement.kind === 'pretend' ? [] : examineReach(job));
  const before = kind === 'ssh' || kind === 'emulated' ? await withJobHosts(spec, reach) : [];
  const inJob = hasProblem(before) ? [] : await examineInJob(spec);

  const merged = before.map(({ host, hostName, findings }) => {
    // Ranks know their hosts by `hostname`, and the user by what ssh calls them.
    const at = inJob.findIndex((entry) => entry.host === hostName);
    const later = at < 0 ? [] : inJob.splice(at, 1)[0].findings;
    return { host, findings: [...findings, ...later.filter(({ topic }) => topic !== 'versions')] };
  });
  // After a failed start, every rank of a host has reported the same findings.
  const told = new Set(before.map(({ hostName }) => hostName));
  return [...merged, ...inJob.filter(({ host }) => !told.has(host))];
}
