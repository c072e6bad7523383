import { type Command, Option } from 'commander';
import { algorithmNames } from '../../backend/planner/index.js';
import { NUMBERS_PER_OBJECT, objectFromNumbers, type Triple } from '../../kernels/miniamr/objects.js';
import { checkSettings, DEFAULT_SETTINGS, type MiniAmrSettings } from '../../kernels/miniamr/settings.js';
import { decimal, integer } from '../arguments.js';
import { compare } from './course.js';
import { addComparisonFlags, type ComparisonFlags, example } from './flags.js';

/** miniAMR's flags that take one whole number, with the setting of each. */
const AMR_NUMBERS = [
  ['num_vars', 'variables', 'variables in each cell'],
  ['comm_vars', 'variablesPerExchange', 'variables exchanged together; 0 for all'],
  ['stencil', 'stencil', 'points of the stencil: 7 or 27'],
  ['num_tsteps', 'timesteps', 'time steps'],
  ['stages_per_ts', 'stages', 'stencil stages in each time step'],
  ['num_refine', 'levels', 'levels of refinement'],
  ['block_change', 'levelsPerRefinement', 'levels that a block may change at once; 0 for any'],
  ['refine_freq', 'refineEvery', 'time steps between refinements; 0 for none after the first'],
  ['checksum_freq', 'checksumEvery', 'stages between checksums; 0 for one at the end'],
  ['error_tol', 'toleranceDigits', 'a checksum may drift by 10^-n'],
  ['lb_opt', 'balancing', 'balance load never (0), after each refinement (1) or each level (2)'],
  ['inbalance', 'imbalance', 'imbalance, in per cent, that is left alone'],
  ['max_blocks', 'maxBlocks', 'fail if a rank gets more blocks; 0 for no limit'],
] as const;

const AMR_UNSUPPORTED = [
  ...['time', 'code', 'permute', 'blocking_send', 'send_faces', 'refine_ghost', 'refine_ghosts', 'reorder'],
  ...['change_dir', 'group_blocks', 'limit_move', 'break_ties', 'morton', 'hilbert', 'trunc_hilbert'],
  ...['target_active', 'target_max', 'target_min', 'plot_freq', 'report_perf', 'report_diffusion'],
];

const AXES = ['x', 'y', 'z'];

type AmrFlags = ComparisonFlags & { object?: number[]; num_objects?: number; sfc?: boolean };

function amrSettings(flags: AmrFlags, command: Command): MiniAmrSettings {
  const number = (name: string): number => command.getOptionValue(name);
  const perAxis = (value: (axis: string) => number): Triple => [value('x'), value('y'), value('z')];
  const numbers = flags.object ?? [];
  const objects = Array.from({ length: Math.ceil(numbers.length / NUMBERS_PER_OBJECT) }, (_, index) =>
    objectFromNumbers(numbers.slice(index * NUMBERS_PER_OBJECT, (index + 1) * NUMBERS_PER_OBJECT)),
  );
  if (objects.length !== (flags.num_objects ?? objects.length)) {
    throw new RangeError(`--num_objects is ${flags.num_objects}, but --object describes ${objects.length}`);
  }
  const settings: MiniAmrSettings = {
    ...DEFAULT_SETTINGS,
    ...Object.fromEntries(AMR_NUMBERS.map(([flag, setting]) => [setting, number(flag)])),
    cells: perAxis((axis) => number(`n${axis}`)),
    roots: perAxis((axis) => number(`np${axis}`) * number(`init_${axis}`)),
    uniform: number('uniform_refine') === 1,
    partitioner: flags.sfc ? 'sfc' : 'rcb',
    objects,
  };
  checkSettings(settings);
  return settings;
}

export function register(bench: Command): void {
  const command = bench.command('miniamr').description('run stencils on a mesh that refines around moving objects');
  AXES.forEach((axis, index) => {
    command
      .option(`--n${axis} <n>`, `cells of a block along ${axis}; even`, integer(2), DEFAULT_SETTINGS.cells[index])
      .option(`--init_${axis} <n>`, `initial blocks along ${axis}`, integer(1), 1)
      .option(`--np${axis} <n>`, `multiplies --init_${axis}; any number of ranks will do`, integer(1), 1);
  });
  for (const [flag, setting, text] of AMR_NUMBERS)
    command.option(`--${flag} <n>`, text, integer(), DEFAULT_SETTINGS[setting]);
  command
    .option('--uniform_refine <0|1>', 'refine everywhere', integer(0, 1), 0)
    .addOption(new Option('--rcb', 'balance by recursive coordinate bisection (the default)').conflicts('sfc'))
    .option('--sfc', 'balance along a space-filling curve')
    .option('--num_objects <n>', 'how many --object flags follow', integer())
    .option(
      '--object <numbers...>',
      'type (0 box surface, 1 solid box, 2 spheroid surface, 3 solid spheroid), bounce (0 or 1), ' +
        'then x y z of centre, movement, size and growth',
      (text, earlier: number[] = []) => [...earlier, decimal()(text)],
    );
  for (const flag of AMR_UNSUPPORTED) {
    command.addOption(new Option(`--${flag} [value]`).hideHelp());
    command.on(`option:${flag}`, () =>
      command.error(`miniAMR's --${flag} is not supported; --help lists the flags that are`),
    );
  }
  addComparisonFlags(command, algorithmNames('allreduce'));
  example(
    command,
    '-np 2 --emulate 2 --baseline --num_refine 3 --num_vars 4 \\\n    --num_objects 1 --object 2 0 0.3 0.3 0.3 0.01 0.01 0.01 0.25 0.25 0.25 0 0 0',
  ).action((flags: AmrFlags) => {
    const settings = amrSettings(flags, command);
    return compare(flags, async (_, contenders) =>
      (await import('../../bench/kernels.js')).benchMiniAmr(contenders, settings),
    );
  });
}
