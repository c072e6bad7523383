import { existsSync } from 'node:fs';
import { type Command, InvalidArgumentError } from 'commander';
import { algorithmNames } from '../backend/planner/index.js';
import { percent } from '../bench/results/format.js';
import { statusOfSignal } from '../launch/interruption.js';
import type { TrainOptions, TrainResult } from '../trainer/index.js';
import { RESNETS } from '../trainer/models/resnet.js';
import { SCHEDULE_NAMES } from '../trainer/optim/schedule.js';
import { choice, decimal, integer, list, nearest, type Parser } from './arguments.js';
import { addLaunchFlags, type LaunchFlags } from './launch-flags.js';
import { relaunch } from './relaunch.js';
import { addSlowLinkFlags, type SlowLinkFlags, slowLinkOptions } from './slow-link-flags.js';

type Flags = LaunchFlags & SlowLinkFlags & TrainOptions & { lr?: number; json?: boolean };

const EXAMPLES = `
Examples:
  sealring train -np 2 --emulate 2 --model resnet8 --data fashion-mnist --epochs 1
  sealring train -H a:4,b:4 --model net.onnx --data photos/ --flip --checkpoint run.safetensors --resume
  sealring train --model resnet18 --weights resnet18.safetensors --data photos/ --lr 0.01
  sealring train --model mlp.onnx --data table.csv --label-column species`;

/** A path is checked by the ranks, on whose hosts it lies; only a mistyped name is caught here. */
function nameOrPath(names: readonly string[]): Parser<string> {
  return (text) => {
    const match = names.includes(text) || /[./]/.test(text) || existsSync(text) ? undefined : nearest(text, names);
    if (match)
      throw new InvalidArgumentError(`Did you mean ${match}? Give a path, or choose from ${names.join(', ')}.`);
    return text;
  };
}

export const allreduceAlgorithm: Parser<string> = choice(algorithmNames('allreduce'));

function summary(result: TrainResult): string {
  const { testAccuracy, exposedCommunicationFraction: exposed, hosts, cipher } = result;
  const rows = [
    testAccuracy === null ? ['Test loss', result.testLoss.toPrecision(5)] : ['Test accuracy', percent(testAccuracy, 2)],
    ['Images/sec', `${result.imagesPerSecond.toFixed(1)} (${percent(exposed)} of a step waits on communication)`],
    ['Algorithm', result.algorithm],
    ['Cipher', hosts > 1 ? cipher : `${cipher} (one host, so nothing crossed a network)`],
    ['Bytes sealed', result.sealedBytes.toLocaleString('en-US')],
    ['Replicas', result.replicasIdentical ? `identical (SHA-256 ${result.digest.slice(0, 16)}…)` : 'DIFFERENT'],
  ];
  if (result.bestStep !== undefined) rows.push(['Best test', `after ${result.bestStep} of ${result.steps} steps`]);
  if (result.membershipChanges > 0)
    rows.push(['Ranks', `${result.ranks}, after ${result.membershipChanges} change(s)`]);
  return rows.map(([name, value]) => `${name.padEnd(15)}${value}`).join('\n');
}

/** Resolves to undefined if all ranks have met the same error and this one leaves the report to the first rank. */
async function trainAsRank(flags: Flags): Promise<{ result: TrainResult; rank: number } | undefined> {
  const { init } = await import('../backend/index.js');
  const { isElastic } = await import('../elastic/index.js');
  const { printProgress, TrainingStopped, train, trainElastic } = await import('../trainer/index.js');
  const { TRAIN_OPTIONS } = await import('../trainer/run/options.js');
  const { pick } = await import('../trainer/run/hyperparameters.js');
  const { failedTogether } = await import('../trainer/run/together.js');
  const given: TrainOptions = {
    ...flags,
    ...slowLinkOptions(flags),
    learningRate: flags.lr,
    progress: printProgress(),
  };
  const options = pick(given, TRAIN_OPTIONS);
  const savingOnSigterm = (): TrainOptions => {
    if (flags.checkpoint === undefined) return options;
    const stop = new AbortController();
    // A batch queue and the launcher may both send the signal, so a second one means no more than the first.
    process.on('SIGTERM', () => stop.abort());
    return { ...options, signal: stop.signal };
  };
  if (isElastic()) return trainElastic(savingOnSigterm());
  const world = await init();
  const result = await train(world, savingOnSigterm()).catch(async (error: unknown) => {
    if (error instanceof TrainingStopped) {
      process.exitCode = statusOfSignal('SIGTERM');
      await world.close();
      return undefined;
    }
    if (!failedTogether(error)) throw error;
    await world.close();
    if (world.rank === 0) throw error;
  });
  if (result) await world.close();
  return result ? { result, rank: world.rank } : undefined;
}

async function run(flags: Flags): Promise<void> {
  if (await relaunch(flags)) return;
  const outcome = await trainAsRank(flags);
  if (!outcome) return;
  const { result, rank } = outcome;
  if (rank === 0) console.log(flags.json ? JSON.stringify(result, null, 2) : summary(result));
  if (!result.replicasIdentical) throw new Error('the replicas ended with different bits');
}

export function register(program: Command): void {
  const models = [...RESNETS.keys()];
  const command = program
    .command('train')
    .description('train a ResNet or an ONNX model across ranks')
    .optionsGroup('Model and data:')
    .option('--model <name|file>', `${models.join(', ')} or an ONNX file (default: resnet8)`, nameOrPath(models))
    .option(
      '--data <name|path>',
      'fashion-mnist (the default), a .npz or CSV file, or a folder of IDX, .npy or CIFAR-10 files, or of images',
      nameOrPath(['fashion-mnist']),
    )
    .option('--test-data <path>', 'the test set (default: found by its name, else a tenth of the data)')
    .option('--label-column <names>', "a CSV file's columns of labels, by name or by number from 1", list(String))
    .option('--ignore-columns <names>', "a CSV file's columns that are not features", list(String))
    .option(
      '--labels <kind>',
      'whether labels are classes or values (default: by loss and model)',
      choice(['classes', 'values']),
    )
    .option('--classes <n>', 'the number of classes, where the data leaves it in doubt', integer(1, 2 ** 24))
    .option('--loss <name>', 'cross-entropy (the default), mse or bce', choice(['cross-entropy', 'mse', 'bce']))
    .option(
      '--weights <file>',
      "start from the weights of a checkpoint, or of a safetensors file with the model's names",
    )
    .option('--freeze <names>', 'parameters to leave alone, as in conv1,layer1,*.bias', list(String))
    .option('--as-stored', "train an ONNX file's own tensors, although they are not all of the model's parameters")
    .option('--image-size <pixels>', "side to scale a folder's images to (default: the model's)", integer(1, 8192))
    .option('--max-examples <n>', 'train on only this many examples', integer(1))
    .option('--crop <pixels>', 'pad images by this much and crop them at random', integer())
    .option('--flip', 'mirror half of the images')
    .option('--divide-by <n>', 'divide the stored values by this (default: 255 for bytes, else 1)', decimal(0))
    .option('--mean <values>', 'subtract from the inputs, per channel; pixels run from 0 to 1', list(decimal()))
    .option('--std <values>', 'then divide by these', list(decimal(0)))
    .option('--standardize', 'take --mean and --std from the training set, by channel or column')
    .optionsGroup('Training:')
    .option('--epochs <n>', 'passes over the data (default: 1)', integer(1))
    .option('--batch-size <n>', 'examples per rank and step (default: 128 ÷ ranks, at least 16)', integer(1))
    .option('--optimizer <name>', 'sgd (the default) or adamw', choice(['sgd', 'adamw']))
    .option('--lr <rate>', 'peak learning rate (default: by optimizer, model and batch size)', decimal(0))
    .option('--momentum <share>', "for sgd, or adamw's beta1 (default: 0.9)", decimal(0, 1))
    .option('--nesterov', "use Nesterov's momentum")
    .option(
      '--weight-decay <rate>',
      'how strongly weights are pulled towards 0 (default: 0.0005 for sgd, 0.01 for adamw)',
      decimal(0),
    )
    .option('--schedule <name>', `${SCHEDULE_NAMES.join(', ')} (default: one-cycle)`, choice(SCHEDULE_NAMES))
    .option('--warmup-epochs <n>', 'how long the rate rises (default: a fifth of a one-cycle run, else 0)', decimal(0))
    .option('--clip-norm <norm>', 'limit the norm of the averaged gradients', decimal(0))
    .option('--sync-batch-norm', "normalise over all ranks' examples, not over each rank's own")
    .option('--test-every <steps>', 'test this often, and at the end of each epoch', integer(1))
    .option('--target-accuracy <share>', 'stop at the first test that reaches this, such as 0.88', decimal(0, 1))
    .option('--patience <tests>', 'stop after this many tests in a row with no gain', integer(1))
    .option('--keep-best', 'end with the weights of the best test, and export those')
    .option('--seed <n>', 'for weights, order, augmentation and dropout (default: 0)', integer())
    .option('--threads <n>', 'compute threads per rank (default: cores ÷ ranks on the machine)', integer(1, 1024))
    .option('--algorithm <name>', 'allreduce algorithm (default: auto)', allreduceAlgorithm)
    .option('--no-overlap', 'send gradients only after the backward pass')
    .optionsGroup('Files and output:')
    .option('--checkpoint <file>', 'keep the state of the run here, on rank 0')
    .option('--checkpoint-every <steps>', 'save this often, and at the end of each epoch (default: 100)', integer(1))
    .option('--checkpoint-key <file>', 'seal checkpoints with this key from `sealring keygen`')
    .option('--resume [file]', 'go on from this checkpoint, or from --checkpoint if it exists')
    .option('--export <file>', 'write the trained model as ONNX, for inference')
    .option('--export-weights <file>', "write the trained weights as safetensors, under PyTorch's names")
    .option('--log <file>', 'add a line of JSON to this file for each report, as it happens')
    .option('--json', 'print the result as JSON');
  addLaunchFlags(addSlowLinkFlags(command)).addHelpText('after', EXAMPLES).action(run);
}
