import { createRequire } from 'node:module';
import { Command } from 'commander';
import { reportUsageInOneLine } from './usage-errors.js';

// One line for each command, in the order that --help lists them.
const commands = [
  await import('./run.js'),
  await import('./train.js'),
  await import('./predict.js'),
  await import('./bench/index.js'),
  await import('./report.js'),
  await import('./plan.js'),
  await import('./simulate.js'),
  await import('./tune.js'),
  await import('./status.js'),
  await import('./doctor.js'),
  await import('./keygen.js'),
  await import('./setup.js'),
  await import('./locate.js'),
];

const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };
/** Every command and flag. The manual's tables are made from it too. */
export const program: Command = new Command('sealring')
  .description('Encrypted, Horovod-style gradient allreduce for Node.js')
  .version(version)
  .enablePositionalOptions()
  .addHelpText(
    'after',
    '\nExample:\n  sealring train -np 2 --emulate 2 --model resnet8 --data fashion-mnist --epochs 1',
  );
for (const { register } of commands) register(program);
reportUsageInOneLine(program);
