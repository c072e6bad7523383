import type { Command } from 'commander';
import { type HostFindings, hasProblem, renderFindings } from '../doctor/findings.js';
import { addLaunchFlags, type LaunchFlags } from './launch-flags.js';
import { relaunch } from './relaunch.js';

async function run(flags: LaunchFlags & { json?: boolean }): Promise<void> {
  const report = (hosts: HostFindings[]): void => {
    if (hosts.length > 0) console.log(flags.json ? JSON.stringify({ hosts }) : renderFindings(hosts));
    if (hasProblem(hosts)) process.exitCode = 1;
  };
  const launched = await relaunch(flags, async (command, _, extra) => {
    const { runJob, specOf } = await import('./job.js');
    if (flags.dryRun) return runJob(command, flags, extra);
    const { examineCluster } = await import('../doctor/cluster.js');
    const { interruptible } = await import('../launch/index.js');
    const spec = specOf(command, flags, extra);
    report(await interruptible((signal) => examineCluster({ ...spec, signal })));
  });
  if (!launched) report(await (await import('../doctor/index.js')).examine());
}

export function register(program: Command): void {
  addLaunchFlags(program.command('doctor').description('check hosts, versions, ports and rails, and say what to mend'))
    .option('--json', 'print the findings as JSON')
    .addHelpText('after', '\nExamples:\n  sealring doctor\n  sealring doctor -H alpha,beta --port 7300')
    .action(run);
}
