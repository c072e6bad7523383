import type { Command } from 'commander';
import { addHorovodrunFlags, asLaunchFlags, flagsWithoutEffect, type HorovodrunFlags } from './horovodrun-flags.js';
import { addLaunchFlags, horovodOption } from './launch-flags.js';

interface RunFlags extends HorovodrunFlags {
  tagOutput: boolean;
  sealMpi?: boolean;
  checkBuild?: boolean;
}

export function register(program: Command): void {
  const run = program
    .command('run')
    .description('run a command as the ranks of a job')
    .argument('[command...]', 'the program and its arguments')
    .version(program.version() ?? '', '-v, --version')
    .passThroughOptions()
    .option('--seal-mpi', 'the command is an MPI program: seal all that it sends between hosts')
    .option('--no-tag-output', 'do not begin each line with its rank')
    .addOption(horovodOption('-cb', '--check-build', 'show what this installation was built with'));
  addHorovodrunFlags(addLaunchFlags(run))
    .addHelpText(
      'after',
      `
Examples:
  sealring run -np 4 node train.js
  sealring run -np 8 -H alpha:4,beta:4 node train.js --epochs 10
  sealring run --launcher direct -H alpha:4,beta:4 --port 7300 node train.js
  sealring run --seal-mpi -H alpha:4,beta:4 ./solver input.txt
  sealring run -np 4 --emulate 2 --emulate-rate 2gbit node train.js`,
    )
    .action(async (command: string[], flags: RunFlags) => {
      if (flags.checkBuild) return console.log((await import('./check-build.js')).describeBuild());
      if (command.length === 0) throw new TypeError('run needs a command, as in: sealring run -np 2 node train.js');
      const { runJob } = await import('./job.js');
      const { configFile } = flags;
      const ignored = configFile ? (await import('./horovodrun-config.js')).applyConfigFile(run, configFile) : [];
      for (const line of [...ignored, ...flagsWithoutEffect(run)]) console.error(`sealring: ${line}`);
      const output = { tagOutput: flags.tagOutput, timestampOutput: flags.prefixOutputWithTimestamp };
      await runJob(command, asLaunchFlags(run.opts()), { ...output, expectsJoining: true, sealsMpi: flags.sealMpi });
    });
}
