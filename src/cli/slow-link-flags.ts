/** The flags that make training send less, which `train` and `bench train` share. */
import type { Command } from 'commander';
import type { GradientOptions } from '../optimizer/index.js';
import { choice, decimal, integer } from './arguments.js';

type SlowLinkOptions = Pick<
  GradientOptions,
  'compression' | 'compressionRank' | 'localSteps' | 'outerLearningRate' | 'outerMomentum' | 'slowLinkAdvice'
>;

export type SlowLinkFlags = Omit<SlowLinkOptions, 'outerLearningRate' | 'slowLinkAdvice'> & { outerLr?: number };

export function addSlowLinkFlags(command: Command): Command {
  return command
    .optionsGroup('Slow links:')
    .option(
      '--compression <method>',
      'send gradients as fp16, bf16, int8 or powersgd',
      choice(['none', 'fp16', 'bf16', 'int8', 'powersgd']),
    )
    .option('--compression-rank <n>', 'rank of the matrices that powersgd sends (default: 4)', integer(1))
    .option('--local-steps <n>', 'steps that ranks take alone between averages; 0 is off', integer())
    .option('--outer-lr <rate>', 'learning rate of the step after an average (default: 0.7)', decimal(0))
    .option('--outer-momentum <share>', 'its Nesterov momentum (default: 0.9)', decimal(0, 1));
}

/** The options of `train` or of a `Replica`. A `localSteps` of 0 is only for `train`. */
export function slowLinkOptions(flags: SlowLinkFlags): SlowLinkOptions {
  const { compression, compressionRank, localSteps, outerLr, outerMomentum } = flags;
  return {
    compression,
    compressionRank,
    localSteps,
    outerLearningRate: outerLr,
    outerMomentum,
    slowLinkAdvice: 'flags',
  };
}
