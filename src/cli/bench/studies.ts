/** The studies of collectives and kernels. */

import { type Command, Option } from 'commander';
import type { AmrGrowthOptions } from '../../bench/studies/amr-growth.js';
import type { AutoOptions } from '../../bench/studies/auto.js';
import type { CompressionOptions } from '../../bench/studies/compression.js';
import type { LineRateOptions } from '../../bench/studies/line-rate.js';
import type { MhaOptions } from '../../bench/studies/mha.js';
import { HEADLINE_ROWS, RATIO_EXTRAS, RATIO_ROWS, TESTBEDS, USUAL_PEERS } from '../../bench/studies/names.js';
import type { RatioOptions } from '../../bench/studies/ratios.js';
import { NARROW_FORMATS } from '../../bench/sweep/pattern.js';
import { CONGESTION_CONTROLS } from '../../launch/spec.js';
import { decimal, integer, size, sizes, sizesOption } from '../arguments.js';
import { SEALRING } from './course.js';
import { addLinkFlags, congestionOption, floatSizes, floats, namesOption, roundsOption } from './flags.js';
import { study } from './study.js';

const sizeOption = (fallback: string): Option =>
  new Option('--size <bytes>', "each rank's input")
    .argParser((text) => floats(size(text)))
    .default(size(fallback), fallback);

function registerRatios(bench: Command): void {
  const command = bench
    .command('ratios')
    .description('set encrypted times beside plaintext Open MPI and MPICH, called from C, on equal terms')
    .addOption(namesOption('--rows', 'the rows to measure', RATIO_ROWS, HEADLINE_ROWS))
    .option('--sizes <sizes>', "sizes in place of each row's own, as in 64k,1M:8M", floatSizes)
    .addOption(
      namesOption('--congestion', 'TCP congestion controls, the headline first', CONGESTION_CONTROLS, ['cubic', 'bbr']),
    )
    .addOption(namesOption('--launchers', "Sealring's launchers", ['direct', 'mpi']))
    .addOption(namesOption('--baselines', 'the plaintext libraries', ['openmpi', 'mpich']))
    .addOption(namesOption('--with', 'further contestants', RATIO_EXTRAS, USUAL_PEERS, { mayBeNone: true }))
    .option('--shared-cores', 'give no host cores of its own, even where ranks outnumber cores')
    .addOption(roundsOption(5));
  const quick = '--rows large --sizes 1M,16M --congestion cubic --launchers direct --with none --rounds 1';
  study<RatioOptions>(command, quick, async (options) =>
    (await import('../../bench/studies/ratios.js')).ratiosStudy(options),
  );
}

function registerLinkStudies(bench: Command): void {
  const lineRate = bench
    .command('line-rate')
    .description("measure the share of the links' speed that a large call reaches")
    .option(
      '--links <rates...>',
      "each testbed's rails",
      [2, 3, 4].map((rails) => Array(rails).fill('2gbit').join()).concat('1gbit,3gbit'),
    )
    .option('--latency <time>', 'their delay one way, as in 25ms')
    .addOption(congestionOption())
    .addOption(namesOption('--collectives', 'the calls', ['allreduce', 'allgather']))
    .addOption(sizeOption('64M'))
    .option('--no-peers', 'leave out plaintext MPI')
    .addOption(roundsOption(3));
  study<LineRateOptions>(lineRate, '--links 200mbit --latency 25ms --collectives allreduce', async (options) =>
    (await import('../../bench/studies/line-rate.js')).lineRateStudy(options),
  );

  const compression = bench
    .command('compression')
    .description('set an allreduce in narrow number formats beside plaintext MPI on a slow link')
    .addOption(namesOption('--formats', 'the number formats', NARROW_FORMATS))
    .addOption(sizeOption('16M'));
  addLinkFlags(compression, '1gbit').addOption(roundsOption(3));
  study<CompressionOptions>(compression, '--formats int8 --rate 200mbit', async (options) =>
    (await import('../../bench/studies/compression.js')).compressionStudy(options),
  );
}

function registerAlgorithmStudies(bench: Command): void {
  const auto = bench
    .command('auto')
    .description("set `auto`'s allreduce, with no profile, beside the best fixed algorithm")
    .addOption(namesOption('--rows', 'the testbeds', Object.keys(TESTBEDS)))
    .addOption(sizesOption('4:64M:4'))
    .option('--seconds <s>', 'time to spend on each algorithm at each size', decimal(0.001, 3600), 0.05)
    .addOption(congestionOption())
    .addOption(roundsOption(1));
  study<AutoOptions>(auto, '--rows 2x2 --sizes 64k:4M', async (options) =>
    (await import('../../bench/studies/auto.js')).autoStudy({ ...options, sealring: SEALRING }),
  );

  const mha = bench
    .command('mha')
    .description(
      'set the MHA all-gather beside flat algorithms, plaintext MPI and the cost model, on one and two rails',
    )
    .option('--layout <layout>', 'hosts × ranks of each; mha-rd and mha-ring differ from three hosts on', '4x2')
    .option('--rate <rate>', 'speed of each rail', '1gbit')
    .addOption(congestionOption())
    .addOption(
      new Option('--sizes <sizes>', "each rank's part").argParser(floatSizes).default(sizes('16k:1M:8'), '16k:1M:8'),
    )
    .option('--profile <file>', "the model's parameters, from `sealring tune`")
    .addOption(roundsOption(3));
  study<MhaOptions>(mha, '--layout 4x2 --markdown', async (options) =>
    (await import('../../bench/studies/mha.js')).mhaStudy(options),
  );
}

export function register(bench: Command): void {
  registerRatios(bench);
  registerLinkStudies(bench);
  registerAlgorithmStudies(bench);
  const growth = bench
    .command('miniamr-growth')
    .description("measure how miniAMR's time and memory grow with its blocks")
    .option('--layout <layout>', 'hosts × ranks of each', '2x1')
    .option('--cells <n>', 'cells along each edge of a block', integer(2), 6)
    .option('--variables <n>', 'variables in each cell', integer(1), 8);
  study<AmrGrowthOptions>(growth, '--markdown', async (options) =>
    (await import('../../bench/studies/amr-growth.js')).amrGrowthStudy({ ...options, sealring: SEALRING }),
  );
}
