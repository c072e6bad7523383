/** The study of the PyTorch backend. */

import type { Command } from 'commander';
import { TORCH_ROWS } from '../../bench/studies/names.js';
import type { TorchBackendOptions } from '../../bench/studies/torch-backend.js';
import { integer } from '../arguments.js';
import { congestionOption, namesOption, roundsOption } from './flags.js';
import { study } from './study.js';

export function register(bench: Command): void {
  const command = bench
    .command('torch')
    .description('set the encrypted PyTorch backend beside plaintext Gloo, from one Python script')
    .option('--python <program>', 'a Python that has PyTorch 2.6 or later', 'python3')
    .addOption(namesOption('--rows', 'the rows to measure', TORCH_ROWS))
    .option('--calls <n>', "timed calls in each job, in place of each row's own number", integer(1))
    .addOption(congestionOption())
    .addOption(roundsOption(5));
  study<TorchBackendOptions>(command, '--rows allreduce,linear --rounds 1', async (options) =>
    (await import('../../bench/studies/torch-backend.js')).torchBackendStudy(options),
  );
}
