import type { Command } from 'commander';
import type { Collective } from '../backend/planner/index.js';
import { integer, size } from './arguments.js';
import { addLayoutFlags, collective } from './layout-flags.js';
import type { PlanFlags } from './plan-report.js';

export function register(program: Command): void {
  const command = program
    .command('plan')
    .description("verify an algorithm's plans for a job, and count their rounds and bytes")
    .argument('<collective>', 'allreduce, allgather, broadcast, …', collective)
    .option('--algorithm <name>', 'its name', 'auto');
  addLayoutFlags(command)
    .option('--bytes <size>', "a rank's input", size, 2 ** 20)
    .option('--root <rank>', 'the root, where there is one', integer(), 0)
    .option('--steps', "print every rank's steps")
    .option('--json', 'print one JSON document')
    .addHelpText(
      'after',
      '\nThe job is 2 hosts of 2 ranks unless told otherwise.\n\nExample:\n' +
        '  sealring plan allreduce --algorithm ml-rs --hosts 8 --ranks-per-host 16 --bytes 1M',
    )
    .action(async (name: Collective, flags: PlanFlags) => (await import('./plan-report.js')).reportPlan(name, flags));
}
