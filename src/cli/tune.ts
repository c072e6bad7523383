import { type Command, Option } from 'commander';
import { COLLECTIVES_WITH_CHOICE } from '../backend/planner/index.js';
import { choice, decimal, list, sizesOption } from './arguments.js';
import { addLaunchFlags } from './launch-flags.js';
import type { TuneFlags } from './tune-report.js';

export function register(program: Command): void {
  const check = new Option('--check', 'write nothing; time `auto` against the best fixed algorithm at each size');
  const command = program
    .command('tune')
    .description('time every algorithm on this cluster, and write the profile that `auto` then follows')
    .option(
      '--profile <file>',
      'the file to write or check (default: $SEALRING_PROFILE, or the one that init looks for)',
    )
    .addOption(sizesOption())
    .option('--seconds <s>', 'time to spend on each algorithm at each size', decimal(0.001, 3600), 0.1)
    .addOption(check)
    .option(
      '--collectives <names>',
      `with --check: some of ${COLLECTIVES_WITH_CHOICE.join(', ')}`,
      list(choice(COLLECTIVES_WITH_CHOICE)),
    )
    .option('--json', 'print one JSON document');
  addLaunchFlags(command)
    .addHelpText('after', '\nExample:\n  sealring tune -np 4 --emulate 2\n  sealring tune -np 4 --emulate 2 --check')
    .action(async (flags: TuneFlags) => (await import('./tune-report.js')).runTune(flags));
}
