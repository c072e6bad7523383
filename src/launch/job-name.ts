/** Names a job, so that its ranks never meet those of another that has the same key and port. */
import { randomBytes } from 'node:crypto';
import { jobEnvironment } from './environment.js';
import type { LaunchSpec } from './spec.js';

/**
 * Gives the ranks a random SEALRING_LAUNCH, which is also the job's name unless the user has chosen one. Ranks that
 * are to join a job under way get none, and learn both from that job.
 */
export function withJobName(spec: LaunchSpec): LaunchSpec {
  const { SEALRING_JOB: name, SEALRING_LAUNCH: outerLaunch } = jobEnvironment(spec);
  // A launcher that is itself a rank has inherited the random name of its own job.
  const chosen = name?.trim() && name !== outerLaunch ? name : undefined;
  const launch = spec.elastic?.join ? undefined : randomBytes(6).toString('hex');
  return { ...spec, env: { ...spec.env, SEALRING_JOB: chosen ?? launch, SEALRING_LAUNCH: launch } };
}
