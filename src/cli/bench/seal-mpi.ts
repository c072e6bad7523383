import { type Command, InvalidArgumentError } from 'commander';
import { SEAL_MPI_ROWS } from '../../bench/studies/names.js';
import type { SealMpiOptions } from '../../bench/studies/seal-mpi.js';
import { congestionOption, floatSizes, namesOption, roundsOption } from './flags.js';
import { study } from './study.js';

function pattern(text: string): RegExp {
  try {
    return new RegExp(text, 'm');
  } catch (error) {
    throw new InvalidArgumentError(`${(error as Error).message}.`);
  }
}

export function register(bench: Command): void {
  const command = bench
    .command('seal-mpi')
    .description('time one MPI binary with and without the preload library, on the MPI that MPICC names')
    .argument('[command...]', 'your program and its arguments, after --; without it, a program of ours')
    .option('--layout <layout>', 'hosts × ranks of each, for your program', '2x1')
    .option('--time-pattern <regex>', 'its first group finds a time that your program prints', pattern)
    .addOption(namesOption('--rows', 'what our program measures', SEAL_MPI_ROWS))
    .option('--sizes <sizes>', "sizes in place of each row's own, as in 64k,1M:8M", floatSizes)
    .option('--rate <rate>', 'speed of the link')
    .option('--latency <time>', 'its delay one way, as in 25ms')
    .addOption(congestionOption())
    .addOption(roundsOption(5));
  study<Omit<SealMpiOptions, 'command'>>(
    command,
    '--layout 2x2 -- ./solver input.txt',
    async (options) =>
      (await import('../../bench/studies/seal-mpi.js')).sealMpiStudy({ ...options, command: command.args }),
    { hasOneLauncher: true },
  );
}
