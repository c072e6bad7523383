import type { Command } from 'commander';
import { algorithmNames } from '../../backend/planner/index.js';
import type { MatvecOptions } from '../../bench/kernels.js';
import { choice, integer } from '../arguments.js';
import { compare } from './course.js';
import { addComparisonFlags, type ComparisonFlags, example } from './flags.js';

export function register(bench: Command): void {
  const command = bench
    .command('matvec')
    .description('multiply a matrix, split by rows, with an all-gathered vector')
    .option('--rows <n>', 'rows of the matrix', integer(1), 1024)
    .option('--cols <n>', 'its columns', integer(1), 32_768)
    .option(
      '--scaling <kind>',
      'strong, or weak, which multiplies the columns by the ranks',
      choice(['strong', 'weak']),
      'strong',
    )
    .option('--iterations <n>', 'timed products', integer(1, 1e7), 100)
    .option('--threads <n>', 'threads of each rank (default: cores ÷ ranks on the machine)', integer(1));
  addComparisonFlags(command, algorithmNames('allgather'));
  example(command, '-np 4 --emulate 2 --algorithm mha,o-ring --baseline').action(
    (flags: ComparisonFlags & MatvecOptions) =>
      compare(flags, async (world, contenders) =>
        (await import('../../bench/kernels.js')).benchMatvec(world, contenders, flags),
      ),
  );
}
