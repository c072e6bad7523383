/** The studies of training. */

import type { Command } from 'commander';
import { algorithmNames } from '../../backend/planner/index.js';
import type { AccuracyOptions } from '../../bench/studies/accuracy.js';
import type { DdpOptions } from '../../bench/studies/ddp.js';
import { METHODS, STEADY_METHODS } from '../../bench/studies/names.js';
import type { ResnetsOptions } from '../../bench/studies/resnets.js';
import type { TimeToAccuracyOptions } from '../../bench/studies/time-to-accuracy.js';
import { RESNETS } from '../../trainer/models/resnet.js';
import { choice, decimal, integer, list } from '../arguments.js';
import { SEALRING } from './course.js';
import { addLinkFlags, congestionOption, namesOption, roundsOption } from './flags.js';
import { study } from './study.js';
import { addWorkloadFlags } from './train.js';

const MODELS = [...RESNETS.keys()];
const FULL_SIZE_MODELS = MODELS.filter((name) => !RESNETS.get(name)?.small);
const USUAL_METHODS = ['lossless', 'int8', 'powersgd', 'local', 'local-int8'];

function registerDdp(bench: Command): void {
  const command = bench.command('ddp').description('set encrypted training beside plaintext PyTorch DDP on two hosts');
  // PyTorch reaches its full speed only in its fourth step.
  addWorkloadFlags(command, FULL_SIZE_MODELS, 4)
    .option('--image-size <pixels>', 'side of the images', integer(32, 8192), 224)
    .option('--compression <method>', "none, or powersgd: each side's own", choice(['none', 'powersgd']), 'none')
    .option('--compression-rank <n>', "PowerSGD's rank", integer(1), 4)
    .addOption(namesOption('--memory-formats', "PyTorch's layouts", ['contiguous', 'channels-last']));
  addLinkFlags(command, '1gbit').addOption(roundsOption(3));
  study<DdpOptions>(command, '--compression powersgd --rate 100mbit --rounds 1', async (options) =>
    (await import('../../bench/studies/ddp.js')).ddpStudy({ ...options, sealring: SEALRING }),
  );
}

function registerResnets(bench: Command): void {
  const algorithms = algorithmNames('allreduce').filter((name) => name !== 'auto');
  const command = bench
    .command('resnets')
    .description('measure images per second by allreduce algorithm and number of rails')
    .addOption(namesOption('--models', 'the models', MODELS, ['resnet50', 'resnet101', 'resnet152']))
    .addOption(namesOption('--algorithms', 'the algorithms', algorithms, ['mha-ring', 'ml-rs', 'ml-ring']))
    .option('--rail-counts <counts>', 'numbers of rails', list(integer(1, 16)), [1, 2])
    .option('--layout <layout>', 'hosts × ranks of each; ml-rs and ml-ring differ from three hosts on', '3x2')
    .option('--rate <rate>', 'speed of each rail', '1gbit')
    .addOption(congestionOption())
    .option('--batch-size <n>', 'images per rank and step', integer(1), 2)
    .option('--image-size <pixels>', 'side of the images', integer(1, 8192), 224)
    .option('--steps <n>', 'timed steps of each algorithm at each number of rails', integer(1), 3);
  study<ResnetsOptions>(command, '--models resnet50 --steps 1', async (options) =>
    (await import('../../bench/studies/resnets.js')).resnetsStudy(options),
  );
}

function addTrainingFlags(command: Command, model: string, epochs: number): Command {
  return command
    .addOption(namesOption('--methods', 'ways to send gradients', METHODS, USUAL_METHODS))
    .option('--model <name>', MODELS.join(', '), choice(MODELS), model)
    .option('--data <name|path>', 'images with classes, as for `sealring train`', 'fashion-mnist')
    .option('--epochs <n>', 'passes over the data', integer(1), epochs)
    .option('--max-examples <n>', 'train on only this many examples', integer(128))
    .option('--local-steps <n>', 'steps between averages, for the local methods', integer(1), 16)
    .option('--outer-lr <rate>', 'their outer learning rate', decimal(0), 1)
    .option('--outer-momentum <share>', 'their outer momentum', decimal(0, 1), 0.3)
    .option('--compression-rank <n>', "PowerSGD's rank", integer(1), 4);
}

function registerAccuracy(bench: Command): void {
  const accuracy = bench.command('accuracy').description('measure the test accuracy of each way to send gradients');
  addTrainingFlags(accuracy, 'resnet8', 3).option('--seeds <numbers>', 'one run for each', list(integer()), [0, 1, 2]);
  study<AccuracyOptions>(accuracy, '--methods lossless,int8 --seeds 0 --epochs 1', async (options) =>
    (await import('../../bench/studies/accuracy.js')).accuracyStudy({ ...options, sealring: SEALRING }),
  );

  const timed = bench
    .command('time-to-accuracy')
    .description('measure how soon each way to send gradients reaches an accuracy on a slow link');
  const projected = 'methods to train on a fast link, and to time by a few steps on the slow one';
  addTrainingFlags(timed, 'resnet20', 1)
    .option('--target <percent>', 'the test accuracy to reach', decimal(0, 100), 88)
    .addOption(namesOption('--projected', projected, STEADY_METHODS, ['lossless'], { mayBeNone: true }))
    .option('--test-every <steps>', 'how often the accuracy is taken', integer(1), 64)
    .option('--seed <n>', 'for weights and order', integer(), 0);
  study<TimeToAccuracyOptions>(
    addLinkFlags(timed, '10mbit', '25ms'),
    '--methods lossless,local-int8',
    async (options) =>
      (await import('../../bench/studies/time-to-accuracy.js')).timeToAccuracyStudy({ ...options, sealring: SEALRING }),
  );
}

export function register(bench: Command): void {
  registerDdp(bench);
  registerResnets(bench);
  registerAccuracy(bench);
}
