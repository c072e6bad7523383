/** The parts of the studies that can be chosen. They stand apart so that `--help` need not load the studies. */

export const RATIO_ROWS = [
  'small',
  'medium',
  'large',
  '2x2',
  '1x2',
  'allgather',
  'cipher-cost',
  'awaited',
  'huge',
  'init',
] as const;
export type RatioRow = (typeof RATIO_ROWS)[number];

export const RATIO_EXTRAS = ['mpirun', 'openssl', 'gloo', 'tcp'] as const;
export type RatioExtra = (typeof RATIO_EXTRAS)[number];
