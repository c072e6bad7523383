import type { Command } from 'commander';

// One line for each group of benchmarks, in the order that --help lists them.
const groups = [
  await import('./bench-suite.js'),
  await import('./bench-sweeps.js'),
  await import('./bench-matvec.js'),
  await import('./bench-miniamr.js'),
  await import('./bench-train.js'),
  await import('./bench-studies.js'),
  await import('./bench-training-studies.js'),
];

export function register(program: Command): void {
  const bench = program
    .command('bench')
    .description('measure collectives, ciphers, kernels and training')
    .addHelpText('after', '\nExample:\n  sealring bench allreduce -np 2 --emulate 2 --sizes 4:64M --baseline');
  for (const group of groups) group.register(bench);
}
