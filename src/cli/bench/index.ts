import type { Command } from 'commander';

// One line for each group of benchmarks, in the order that --help lists them.
const groups = [
  await import('./suite.js'),
  await import('./sweeps.js'),
  await import('./matvec.js'),
  await import('./miniamr.js'),
  await import('./train.js'),
  await import('./studies.js'),
  await import('./seal-mpi.js'),
  await import('./training-studies.js'),
  await import('./torch.js'),
];

export function register(program: Command): void {
  const bench = program
    .command('bench')
    .description('measure collectives, ciphers, kernels and training')
    .addHelpText('after', '\nExample:\n  sealring bench allreduce -np 2 --emulate 2 --sizes 4:64M --baseline');
  for (const group of groups) group.register(bench);
}
