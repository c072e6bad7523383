import type { AllreduceAlgorithm } from '../../backend/index.js';
import { MAX_BLOCKS_PER_AXIS } from './mesh.js';
import type { MovingObject, Triple } from './objects.js';

/** Each comment names the flag of Mantevo's miniAMR. */
export interface MiniAmrSettings {
  /** `--nx`, `--ny`, `--nz`: cells of a block. */
  cells: Triple;
  /** `--npx` × `--init_x`, and so on: blocks of the unrefined mesh. */
  roots: Triple;
  /** `--num_vars` */
  variables: number;
  /** `--comm_vars`: variables exchanged together; 0 for all. */
  variablesPerExchange: number;
  /** `--stencil` */
  stencil: 7 | 27;
  /** `--num_tsteps` */
  timesteps: number;
  /** `--stages_per_ts` */
  stages: number;
  /** `--num_refine` */
  levels: number;
  /** `--block_change`: levels by which a block may change in one refinement; 0 for any. */
  levelsPerRefinement: number;
  /** `--uniform_refine` */
  uniform: boolean;
  /** `--refine_freq`, in time steps; 0 for only at the start. */
  refineEvery: number;
  /** `--checksum_freq`, in stages; 0 for only at the end. */
  checksumEvery: number;
  /** `--error_tol`: a checksum may drift by 10 to the minus this. */
  toleranceDigits: number;
  /** `--lb_opt`: 0 never, 1 after each refinement, 2 after each level of it. */
  balancing: 0 | 1 | 2;
  /** `--rcb` or `--sfc` */
  partitioner: 'rcb' | 'sfc';
  /** `--inbalance`: the spread of blocks over ranks, in per cent of the mean, that is left alone. */
  imbalance: number;
  /** `--max_blocks`, per rank; 0 for no limit. */
  maxBlocks: number;
  objects: readonly MovingObject[];
  algorithm?: AllreduceAlgorithm;
}

export const DEFAULT_SETTINGS: MiniAmrSettings = {
  cells: [10, 10, 10],
  roots: [1, 1, 1],
  variables: 40,
  variablesPerExchange: 0,
  stencil: 7,
  timesteps: 20,
  stages: 20,
  levels: 5,
  levelsPerRefinement: 0,
  uniform: false,
  refineEvery: 5,
  checksumEvery: 5,
  toleranceDigits: 8,
  balancing: 1,
  partitioner: 'rcb',
  imbalance: 0,
  maxBlocks: 0,
  objects: [],
};

function requireInteger(flag: string, value: number, least: number): void {
  if (!Number.isSafeInteger(value) || value < least) {
    throw new RangeError(`${flag} must be a whole number of at least ${least}, got ${value}`);
  }
}

export function checkSettings(settings: MiniAmrSettings): void {
  requireInteger('--num_vars', settings.variables, 1);
  requireInteger('--comm_vars', settings.variablesPerExchange, 0);
  requireInteger('--num_tsteps', settings.timesteps, 1);
  requireInteger('--stages_per_ts', settings.stages, 1);
  requireInteger('--num_refine', settings.levels, 0);
  requireInteger('--block_change', settings.levelsPerRefinement, 0);
  requireInteger('--refine_freq', settings.refineEvery, 0);
  requireInteger('--checksum_freq', settings.checksumEvery, 0);
  requireInteger('--error_tol', settings.toleranceDigits, 0);
  requireInteger('--inbalance', settings.imbalance, 0);
  requireInteger('--max_blocks', settings.maxBlocks, 0);
  if (![7, 27].includes(settings.stencil)) throw new RangeError(`--stencil must be 7 or 27, got ${settings.stencil}`);
  if (![0, 1, 2].includes(settings.balancing)) {
    throw new RangeError(`--lb_opt must be 0, 1 or 2, got ${settings.balancing}`);
  }
  ['x', 'y', 'z'].forEach((name, axis) => {
    const cells = settings.cells[axis];
    requireInteger(`--n${name}`, cells, 2);
    if (cells % 2) throw new RangeError(`--n${name} must be even, so that a block can be halved; got ${cells}`);
    requireInteger(`--np${name} × --init_${name}`, settings.roots[axis], 1);
    if (settings.roots[axis] * 2 ** settings.levels > MAX_BLOCKS_PER_AXIS) {
      throw new RangeError(`--num_refine ${settings.levels} makes over ${MAX_BLOCKS_PER_AXIS} blocks along ${name}`);
    }
  });
}
