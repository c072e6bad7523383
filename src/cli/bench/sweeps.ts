import type { Command } from 'commander';
import { algorithmNames } from '../../backend/planner/index.js';
import type { SealingCipher } from '../../bench/cipher.js';
import { sizeText } from '../../bench/results/format.js';
import { OPERATIONS, type OperationName } from '../../bench/sweep/operations.js';
import { NARROW_FORMATS } from '../../bench/sweep/pattern.js';
import type { SweepOptions } from '../../bench/sweep/sweep.js';
import { choice, decimal, integer, list, sizesOption } from '../arguments.js';
import { addLaunchFlags, type LaunchFlags } from '../launch-flags.js';
import { relaunch } from '../relaunch.js';
import { checkOutput, compare, progress, publish } from './course.js';
import { addComparisonFlags, addOutputFlags, type ComparisonFlags, example, type OutputFlags } from './flags.js';

const SWEEPS: Record<OperationName, string> = {
  allreduce: 'time float32 sums by size',
  allgather: "time all-gathers by the size of each rank's part",
  broadcast: 'time broadcasts by size',
  'reduce-scatter': "time reduce-scatters by the size of each rank's input",
  alltoall: "time all-to-alls by the size of each rank's input",
  pingpong: 'time messages between two hosts, one way',
};
const SEALING: SealingCipher[] = ['aes-256-gcm', 'aes-128-gcm'];

function registerSweep(bench: Command, collective: OperationName): void {
  const command = bench
    .command(collective)
    .description(SWEEPS[collective])
    .addOption(sizesOption())
    .option('--seconds <s>', 'time to spend on each size and series', decimal(0.001), 0.2)
    .option('--iterations <n>', 'a fixed number of timed calls instead', integer(1, 1e7));
  if (collective === 'allreduce') {
    const formats = ['none', ...NARROW_FORMATS];
    command.option(
      '--compression <formats>',
      `number formats side by side: ${formats.join(', ')}`,
      list(choice(formats)),
    );
  }
  const planned = OPERATIONS[collective].collective;
  addComparisonFlags(command, planned && algorithmNames(planned));
  example(command, '-np 2 --emulate 2 --sizes 1M:64M --baseline').action((flags: ComparisonFlags & SweepOptions) =>
    compare(flags, async (world, contenders) => {
      const { runSweep } = await import('../../bench/sweep/sweep.js');
      if (planned && world.rank === 0) {
        const { setsOfSamePlans } = await import('../../bench/distinct-plans.js');
        for (const set of setsOfSamePlans(planned, flags.algorithm ?? [], world.info.hostOf)) {
          if (set.length > 1) progress(`sealring: on this layout ${set.join(' and ')} are the same plan`);
        }
      }
      const onSize = (bytes: number): void => progress(`${collective}: ${sizeText(bytes)}`);
      const rows = await runSweep(world, contenders, {
        ...flags,
        collective,
        onSize: world.rank === 0 ? onSize : undefined,
      });
      return { kind: 'sweep', collective, rows };
    }),
  );
}

interface CipherFlags extends LaunchFlags, OutputFlags {
  sizes: number[];
  seconds: number;
  ciphers: SealingCipher[];
}

async function benchCipher(flags: CipherFlags): Promise<void> {
  if (flags.sizes.includes(0)) throw new RangeError('--sizes: an empty message has no speed');
  if (flags.cipher === 'none') throw new RangeError('--cipher none has no speed to measure');
  await checkOutput(flags);
  if (await relaunch(flags)) return;
  const world = await (await import('../../backend/index.js')).init();
  if (world.rank === 0) {
    const { measureCiphers } = await import('../../bench/cipher.js');
    const ciphers = flags.cipher ? [flags.cipher as SealingCipher] : flags.ciphers;
    await publish({ kind: 'cipher', rows: measureCiphers(ciphers, flags.sizes, flags.seconds) }, flags, world);
  }
  await world.barrier();
}

export function register(bench: Command): void {
  for (const collective of Object.keys(SWEEPS)) registerSweep(bench, collective as OperationName);
  const cipher = bench
    .command('cipher')
    .description('time sealing and opening on one core of the first host, with each cipher library')
    .addOption(sizesOption('64:1M:4'))
    .option('--seconds <s>', 'time to spend on each size', decimal(0.001), 0.1)
    .option('--ciphers <names>', 'ciphers side by side', list(choice(SEALING)), SEALING);
  example(addLaunchFlags(addOutputFlags(cipher)), '--sizes 64,4k,256k').action(benchCipher);
}
