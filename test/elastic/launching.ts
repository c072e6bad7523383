import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { SEALRING } from '../support/command.js';
import { type Job, RANK_PROGRAM, withJob } from './job.js';

export const run = (job: Job, host: number, flags: string, env = {}) =>
  job.spawn(host, [...SEALRING, 'run', '-x', 'ELASTIC_FOLDER', ...flags.split(' '), ...RANK_PROGRAM], env);

/** The `nth` process that has started on a host. */
export const startedOn = (job: Job, host: string, nth = 0) =>
  job.until(() => job.events.filter((each) => each.event === 'started' && each.host === host)[nth], `${host} to start`);

export const refusal = (reason: RegExp) => ({
  status: expect.toSatisfy(Boolean),
  stderr: expect.stringMatching(reason),
});

/** Changes what the script of `discover` prints. */
export function list(job: Job, hosts: string): void {
  writeFileSync(join(job.folder, 'next'), hosts.replaceAll(' ', '\n'));
  renameSync(join(job.folder, 'next'), join(job.folder, 'hosts'));
}

export function discover(job: Job, hosts: string, flags: string) {
  const script = join(job.folder, 'discover.sh');
  writeFileSync(script, `#!/bin/sh\ncat ${job.folder}/hosts\n`, { mode: 0o700 });
  list(job, hosts);
  return run(job, 0, `${flags} --host-discovery-script ${script}`);
}

/**
 * Waits until ranks on exactly these hosts have made a commit together, and gives the step that they went on from.
 * They need not be the first there: the launcher replaces a latecomer whose sponsor leaves before it has joined.
 */
export async function movedTo(job: Job, hosts: string[]): Promise<number> {
  const [{ from }] = await job.until(() => {
    const latest = hosts.map((host) => job.events.findLast((each) => each.event === 'stepping' && each.host === host));
    return latest.every((each) => each?.size === hosts.length && each.changes === latest[0].changes) && latest;
  }, `${hosts} to step together`);
  return from;
}

/** The script lists no host, then one that cannot be reached, and then only new ones. */
export const moveThroughBadLists = (flags: string) =>
  withJob(4, {}, async (job) => {
    const launcher = discover(job, 'n0 n1', flags);
    await movedTo(job, ['n0', 'n1']);
    list(job, '');
    await job.logs(/listed no host; keeping the hosts that it listed last/);
    list(job, 'gone');
    await job.logs(/staying until a listed host has the state: n0, n1.*gone cannot be reached/s);
    expect(job.stderr).not.toMatch(/on notice/);
    list(job, 'n2 n3');
    expect(await movedTo(job, ['n2', 'n3'])).toBeGreaterThan(0);
    job.finish();
    expect(await launcher.ended).toMatchObject({ status: 0 });
  });
