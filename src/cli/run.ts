import type { Command } from 'commander';
import { addLaunchFlags, horovodOption, type LaunchFlags } from './launch-flags.js';

interface RunFlags extends LaunchFlags {
  tagOutput: boolean;
  checkBuild?: boolean;
}

export function register(program: Command): void {
  const run = program
    .command('run')
    .description('run a command as the ranks of a job')
    .argument('[command...]', 'the program and its arguments')
    .passThroughOptions()
    .option('--no-tag-output', 'do not begin each line with its rank')
    .addOption(horovodOption('-cb', '--check-build', 'show what this installation was built with'));
  addLaunchFlags(run)
    .addHelpText(
      'after',
      `
Examples:
  sealring run -np 4 node train.js
  sealring run -np 8 -H alpha:4,beta:4 node train.js --epochs 10
  sealring run -np 4 --emulate 2 --emulate-rate 2gbit node train.js`,
    )
    .action(async (command: string[], flags: RunFlags) => {
      if (flags.checkBuild) return console.log((await import('./check-build.js')).describeBuild());
      if (command.length === 0) throw new TypeError('run needs a command, as in: sealring run -np 2 node train.js');
      const { runJob } = await import('./job.js');
      await runJob(command, flags, { tagOutput: flags.tagOutput });
    });
}
