/** The parts of the studies that can be chosen. They stand apart so that `--help` need not load the studies. */

/** The rows of the headline table. */
export const HEADLINE_ROWS = [
  ...(['small', 'medium', 'large', '2x2', '2x2-10g', '1x2-small', '1x2'] as const),
  ...([
    '2x1-allgather',
    '2x1-broadcast',
    '2x1-alltoall',
    '2x2-allgather',
    '2x2-reduce-scatter',
    '2x2-alltoall',
  ] as const),
] as const;
/** These compare Sealring with itself. */
export const OVERHEAD_ROWS = ['cipher-cost', 'awaited', 'huge', 'init'] as const;
export const RATIO_ROWS = [...HEADLINE_ROWS, 'allgather', ...OVERHEAD_ROWS] as const;
export type RatioRow = (typeof RATIO_ROWS)[number];

export const USUAL_PEERS = ['wireguard', 'papers', 'gloo'] as const;
export const RATIO_EXTRAS = [...USUAL_PEERS, 'mpirun', 'openssl', 'tcp'] as const;
export type RatioExtra = (typeof RATIO_EXTRAS)[number];

/** What `bench seal-mpi` measures with our own MPI program. */
export const SEAL_MPI_ROWS = ['medium', '2x2', '1x2-small', 'pingpong'] as const;

/** The testbeds of the headline table. */
export const TESTBEDS = {
  '2x1': { layout: '2x1' },
  '2x2': { layout: '2x2' },
  '2x2-10g': { layout: '2x2', rate: '10gbit' },
  '1x2': { layout: '1x2' },
} as const;
export type TestbedName = keyof typeof TESTBEDS;

/** Ways to send gradients. `local` stands for local steps. */
export const METHODS = ['lossless', 'fp16', 'bf16', 'int8', 'powersgd', 'local', 'local-int8'] as const;
export type Method = (typeof METHODS)[number];
/** Every step of these costs the same, so a few steps tell the time of a whole run. */
export const STEADY_METHODS = ['lossless', 'fp16', 'bf16', 'int8'] as const satisfies Method[];

/** The rows of `bench torch`. */
export const TORCH_ROWS = ['allreduce', 'collectives', 'linear', 'resnet50'] as const;
