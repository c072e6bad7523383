import { type Command, Option } from 'commander';
import type { TrainBenchSettings } from '../../bench/train.js';
import { RESNETS } from '../../trainer/models/resnet.js';
import { choice, integer } from '../arguments.js';
import { addLaunchFlags, type LaunchFlags } from '../launch-flags.js';
import { relaunch } from '../relaunch.js';
import { addSlowLinkFlags, type SlowLinkFlags, slowLinkOptions } from '../slow-link-flags.js';
import { allreduceAlgorithm } from '../train.js';
import { progress, publish } from './course.js';
import { example } from './flags.js';

/** Horovod's flags, with fewer batches, since these run on CPUs. */
export function addWorkloadFlags(command: Command, models: string[], warmup: number): Command {
  return command
    .option('--model <name>', models.join(', '), choice(models), 'resnet50')
    .option('--batch-size <n>', 'images per rank and step', integer(1), 16)
    .option('--num-warmup-batches <n>', 'steps before the timing starts', integer(), warmup)
    .option('--num-batches-per-iter <n>', 'steps in each timed iteration', integer(1), 2)
    .option('--num-iters <n>', 'timed iterations', integer(1), 5);
}

type Flags = TrainBenchSettings & SlowLinkFlags & LaunchFlags & { json?: boolean };

async function run(flags: Flags, command: Command): Promise<void> {
  // An iteration without its share of the averages would seem faster than it is.
  if (flags.localSteps && flags.numBatchesPerIter % flags.localSteps !== 0) {
    if (command.getOptionValueSource('numBatchesPerIter') !== 'default') {
      throw new RangeError('--num-batches-per-iter must be a multiple of --local-steps');
    }
    flags.numBatchesPerIter = flags.localSteps;
  }
  if (await relaunch(flags)) return;
  const { init } = await import('../../backend/index.js');
  const { benchTrain } = await import('../../bench/train.js');
  const world = await init();
  const log = world.rank !== 0 ? () => {} : flags.json ? progress : console.log;
  const result = await benchTrain(world, { ...flags, ...slowLinkOptions(flags) }, log);
  if (world.rank === 0 && flags.json) await publish({ kind: 'train', ...result }, flags, world);
  await world.close();
}

export function register(bench: Command): void {
  const models = [...RESNETS.keys()];
  const train = bench
    .command('train')
    .description("run Horovod's synthetic benchmark: training steps on random images");
  addWorkloadFlags(train, models, 2)
    .addOption(new Option('--fp16-allreduce', "Horovod's spelling of --compression fp16").conflicts('compression'))
    .option('--use-adasum', 'combine gradients with Adasum')
    .option('--no-cuda', "accepted for Horovod's sake; the trainer always runs on CPUs")
    .option('--threads <n>', 'compute threads per rank (default: cores ÷ ranks on the machine)', integer(1, 1024))
    .option('--image-size <pixels>', '(default: 32 for resnet8 and resnet20, else 224)', integer(1, 8192))
    .option('--algorithm <name>', 'allreduce algorithm (default: auto)', allreduceAlgorithm)
    .option('--no-overlap', 'send gradients only after the backward pass')
    .option('--no-scaling', 'leave out the run of one rank alone')
    .option('--json', 'print the result as JSON');
  addSlowLinkFlags(train);
  example(addLaunchFlags(train), '-np 2 --emulate 2 --emulate-rate 1gbit --model resnet50').action(run);
}
