import { type Command, Option } from 'commander';
import type { AmrGrowthOptions } from '../bench/studies/amr-growth.js';
import type { LineRateOptions } from '../bench/studies/line-rate.js';
import type { MhaOptions } from '../bench/studies/mha.js';
import { RATIO_EXTRAS, RATIO_ROWS } from '../bench/studies/names.js';
import type { RatioOptions } from '../bench/studies/ratios.js';
import { choice, integer, list, size, sizes } from './arguments.js';
import { SEALRING, study } from './bench-course.js';
import { roundsOption } from './bench-flags.js';

function floats(bytes: number): number {
  if (bytes > 0 && bytes % 4 === 0) return bytes;
  throw new RangeError(`a size must hold a whole number of float32 elements, got ${bytes} bytes`);
}

export function register(bench: Command): void {
  const extras = (text: string) => (text === 'none' ? [] : list(choice(RATIO_EXTRAS))(text));
  const ratios = bench
    .command('ratios')
    .description('check encrypted times against plaintext Open MPI and MPICH, called from C')
    .option('--rows <names>', 'the targets to measure', list(choice(RATIO_ROWS)), [...RATIO_ROWS])
    .option('--with <names>', 'further contestants, or none', extras, [...RATIO_EXTRAS])
    .addOption(roundsOption(5));
  study<RatioOptions>(ratios, '--rows large,2x2 --with none --markdown', async (lab, options) =>
    (await import('../bench/studies/ratios.js')).studyRatios(lab, options),
  );

  const lineRate = bench
    .command('line-rate')
    .description("check the share of several rails' sum that a large call reaches")
    .option(
      '--links <rates...>',
      "each testbed's rails",
      [2, 3, 4].map((rails) => Array(rails).fill('2gbit').join()).concat('1gbit,3gbit'),
    )
    .option('--size <bytes>', "each rank's input", (text) => floats(size(text)), size('64M'))
    .option('--no-peers', 'leave out plaintext MPI')
    .addOption(roundsOption(3));
  study<LineRateOptions>(lineRate, '--links 2gbit,2gbit 1gbit,3gbit --markdown', async (lab, options) =>
    (await import('../bench/studies/line-rate.js')).studyLineRate(lab, options),
  );

  const mha = bench
    .command('mha')
    .description(
      'set the MHA all-gather beside flat algorithms, plaintext MPI and the cost model, on one and two rails',
    )
    .option('--layout <layout>', 'hosts × ranks of each', '2x2')
    .option('--rate <rate>', 'speed of each rail', '2gbit')
    .addOption(
      new Option('--sizes <sizes>', "each rank's part")
        .argParser((text) => sizes(text).map(floats))
        .default(sizes('16k:4M:4'), '16k:4M:4'),
    )
    .option('--profile <file>', "the model's parameters, from `sealring tune`")
    .addOption(roundsOption(3));
  study<MhaOptions>(mha, '--layout 2x2 --markdown', async (lab, options) =>
    (await import('../bench/studies/mha.js')).studyMha(lab, options),
  );

  const growth = bench
    .command('miniamr-growth')
    .description("check that miniAMR's time and memory grow in proportion to its blocks")
    .option('--layout <layout>', 'hosts × ranks of each', '2x1')
    .option('--cells <n>', 'cells along each edge of a block', integer(2), 6)
    .option('--variables <n>', 'variables in each cell', integer(1), 8);
  study<AmrGrowthOptions>(growth, '--markdown', async (lab, options) =>
    (await import('../bench/studies/amr-growth.js')).studyAmrGrowth(lab, { ...options, sealring: SEALRING }),
  );
}
