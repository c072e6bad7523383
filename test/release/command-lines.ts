/** Command lines that give each released command every value that it listed, at the smallest size. */

import { SAMPLES, TRAINING } from './probes.js';
import { RELEASES } from './release.js';

/** `quick` lines are a part of `npm test`, and `slow` ones of `npm run test:slow`. `huge` ones take minutes. */
export type Pace = 'quick' | 'slow' | 'huge';

export interface Line {
  command: string;
  flags: string;
  pace: Pace;
}

interface Usage {
  /** All that the command needs. A later flag overrides an earlier one. */
  smallest: string;
  /** Flags that take all their values at once. */
  lists?: string[];
  /** What goes with some values; `null` for one that is not run. */
  needs?: Record<string, string | null>;
  /** Further flags, which take turns as values do. */
  turns?: string[];
  isSlow?: boolean;
}

const HOSTS = '--emulate 2';
const COMPARISON = { lists: ['--algorithm', '--ciphers', '--compression'], turns: ['--json', '--csv', '--markdown'] };
const SWEEP = { ...COMPARISON, smallest: `${HOSTS} --sizes 64 --iterations 1 --baseline` };
const ONE_STEP = '--batch-size 2 --num-warmup-batches 0 --num-iters 1 --num-batches-per-iter 1';
const ONE_EPOCH = '--model resnet8 --methods lossless --data images --epochs 1';
const THREE_LABELS = '--data labels.csv --label-column a,b,c';
const study = (smallest: string, ...lists: string[]): Usage => ({ smallest, lists, isSlow: true });

const USAGES: Record<string, Usage> = {
  run: { smallest: HOSTS, turns: ['--rails auto', '--rails tcp', '--rails mpi'] },
  train: {
    smallest: `${TRAINING} ${HOSTS}`,
    needs: { '--loss bce': `${THREE_LABELS} --labels values`, '--labels values': THREE_LABELS },
  },
  plan: { smallest: '' },
  simulate: { smallest: '--sizes 64 --hosts 2 --ranks-per-host 2' },
  tune: { smallest: `${HOSTS} --sizes 64 --seconds 0.001 --check --profile two-hosts.json`, lists: ['--collectives'] },
  doctor: { smallest: HOSTS },
  // The whole suite has a test of its own.
  'bench suite': { smallest: '--quick --only pingpong', needs: { '--only': null } },
  'bench allreduce': SWEEP,
  'bench allgather': SWEEP,
  'bench broadcast': SWEEP,
  'bench reduce-scatter': SWEEP,
  'bench alltoall': SWEEP,
  'bench pingpong': SWEEP,
  // Every release refuses to time a cipher that does nothing.
  'bench cipher': { ...COMPARISON, smallest: `${HOSTS} --sizes 64 --seconds 0.001`, needs: { '--cipher none': null } },
  'bench matvec': { ...COMPARISON, smallest: `${HOSTS} --rows 2 --cols 2 --iterations 1 --threads 1` },
  'bench miniamr': {
    ...COMPARISON,
    smallest: `${HOSTS} --num_tsteps 1 --stages_per_ts 1 --num_refine 1 --nx 2 --ny 2 --nz 2 --num_vars 1`,
  },
  'bench train': {
    smallest: `${HOSTS} --model resnet8 ${ONE_STEP} --image-size 8 --threads 1 --no-scaling`,
    isSlow: true,
  },
  'bench ratios': study(
    '--sizes 1M --rounds 1 --rows large --congestion cubic --launchers direct --baselines openmpi --with none',
    '--launchers',
    '--baselines',
    '--with',
  ),
  'bench line-rate': study('--links 1gbit --size 4 --rounds 1 --no-peers', '--collectives'),
  'bench compression': study('--size 256 --rounds 1', '--formats'),
  'bench auto': study('--sizes 4 --seconds 0.001'),
  'bench mha': study('--layout 2x1 --sizes 1M --rate 100gbit --rounds 1'),
  'bench miniamr-growth': study('--layout 1x1 --cells 2 --variables 1'),
  'bench ddp': {
    ...study(`--model resnet18 ${ONE_STEP} --image-size 32 --rate 100gbit --rounds 1`, '--memory-formats'),
    // Every release refuses fewer, as PyTorch's first steps are not compressed.
    needs: { '--compression powersgd': '--num-warmup-batches 3' },
  },
  'bench resnets': study('--models resnet8 --image-size 8 --layout 2x1 --rail-counts 1 --steps 1', '--algorithms'),
  'bench accuracy': study(`${ONE_EPOCH} --seeds 0`),
  'bench time-to-accuracy': study(`${ONE_EPOCH} --projected none --rate 10gbit --latency 1ms`),
};

/** Every command that starts a job has these, and hands them to the same code. */
const LAUNCH_FLAGS = ['--launcher', '--emulate-tcp', '--cipher', '--log-level'];
/** `bench train` runs these models. The studies pass the name on, and only their `huge` lines wait for the result. */
const HUGE = /^--models? resnet(34|50|101|152)$/;

/** The values that any release listed, by command and flag. */
export const LISTED = new Map<string, Map<string, string[]>>();

for (const { flag, values, commands } of RELEASES.flatMap((release) => release.flags)) {
  const names = values.filter((value) => !SAMPLES.includes(value));
  // `none` is among the samples that were tried on every flag, and is a listed value only beside others.
  if (names.length === 0) continue;
  if (values.includes('none')) names.push('none');
  for (const command of commands.map((path) => path.slice('sealring '.length))) {
    const flags = LISTED.get(command) ?? new Map();
    LISTED.set(command, flags.set(flag, [...new Set([...(flags.get(flag) ?? []), ...names])]));
  }
}

/** What one flag is given in the first run, the second, and so on. */
function turnsOf(flag: string, values: string[], { lists, needs = {} }: Usage): string[] {
  if (needs[flag] === null) return [];
  if (flag.startsWith('argument')) return values;
  // A list cannot hold `none` where that stands for the empty list.
  const all = values.filter((value) => flag !== '--with' || value !== 'none').join();
  const given = (lists?.includes(flag) ? [all] : values).map((value) => `${flag} ${value}`);
  const turns = given.filter((each) => needs[each] !== null).map((each) => `${each} ${needs[each] ?? ''}`.trim());
  // The first run has `--ciphers`, which excludes `--cipher`.
  return flag === '--cipher' && lists?.includes('--ciphers') ? ['', ...turns] : turns;
}

/** Each run takes the next value of every flag, so a command runs as often as its longest list is long. */
export function linesOf(command: string): Line[] {
  const usage = USAGES[command];
  const isStudy = !usage.smallest.includes(HOSTS) && usage.isSlow === true;
  const isHuge = (turn: string): boolean => isStudy && HUGE.test(turn);
  const flags = [...(LISTED.get(command) ?? [])].map(([flag, values]) => ({
    flag,
    turns: turnsOf(flag, values, usage),
  }));
  const columns = [...flags.map(({ turns }) => turns.filter((turn) => !isHuge(turn))), usage.turns ?? []];
  const own = flags.filter(({ flag }) => command === 'run' || !LAUNCH_FLAGS.includes(flag));
  const quickRuns = usage.isSlow ? 0 : Math.max(1, ...own.map(({ turns }) => turns.length));
  const line = (turns: string[], pace: Pace): Line => ({
    command,
    flags: [usage.smallest, ...turns].filter(Boolean).join(' '),
    pace,
  });
  const runs = Math.max(...columns.map((turns) => turns.length));
  return [
    ...Array.from({ length: runs }, (_, run) =>
      line(
        columns.map((turns) => turns[run]),
        run < quickRuns ? 'quick' : 'slow',
      ),
    ),
    ...flags.flatMap(({ turns }) => turns.filter(isHuge).map((turn) => line([turn], 'huge'))),
  ];
}
