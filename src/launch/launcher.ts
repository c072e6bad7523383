import type { JobHosts } from './job-hosts.js';
import type { LaunchSpec, Outcome } from './spec.js';

/** A way to start the ranks of a job. */
export interface Launcher {
  /** The commands that `run` would start. */
  describe(spec: LaunchSpec): string;
  /** Runs the job once, to its end. */
  run(hosts: JobHosts): Promise<Outcome>;
}
