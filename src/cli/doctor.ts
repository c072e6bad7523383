import type { Command } from 'commander';
import { addLaunchFlags, type LaunchFlags } from './launch-flags.js';
import { relaunch } from './relaunch.js';

export function register(program: Command): void {
  addLaunchFlags(
    program.command('doctor').description('check MPI, cipher, shared memory, key and rails, and say what to mend'),
  )
    .option('--json', 'print the findings as JSON')
    .addHelpText('after', '\nExamples:\n  sealring doctor\n  sealring doctor -H alpha,beta')
    .action(async (flags: LaunchFlags & { json?: boolean }) => {
      if (await relaunch(flags)) return;
      const { examine, renderFindings } = await import('../doctor/index.js');
      const hosts = await examine();
      if (hosts.length > 0) console.log(flags.json ? JSON.stringify({ hosts }) : renderFindings(hosts));
      if (hosts.some(({ findings }) => findings.some(({ state }) => state === 'problem'))) process.exitCode = 1;
    });
}
