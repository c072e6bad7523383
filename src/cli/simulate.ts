import { type Command, Option } from 'commander';
import { type Collective, MACHINES } from '../backend/planner/index.js';
import { choice, integer, list, sizes, USUAL_SIZES } from './arguments.js';
import { addLayoutFlags, collective } from './layout-flags.js';
import type { SimulateFlags } from './simulate-report.js';

const JOB_FLAGS = ['machine', 'profile', 'hosts', 'ranksPerHost', 'mapping', 'layout', 'offloadShare', 'rails'];

export function register(program: Command): void {
  const machines = Object.keys(MACHINES);
  const papers = new Option('--papers', "instead, set the simulator beside the papers' measured tables");
  const command = program
    .command('simulate')
    .description('predict latency by size and algorithm, with the cost model that `auto` uses')
    .argument('[collective]', 'allreduce, allgather, broadcast, …', collective, 'allreduce')
    .option('--machine <name>', `parameters and usual layout: ${machines.join(', ')} (default: tcp)`, choice(machines))
    .addOption(new Option('--profile <file>', 'those that `sealring tune` measured').conflicts('machine'));
  addLayoutFlags(command)
    .option('--rails <n>', 'adapters on each host', integer(1, 64))
    .option('--latency <time>', 'of the links between hosts, one way, as in 25ms')
    .option('--rate <rate>', 'of each of those links, as in 100mbit')
    .option('--sizes <sizes>', `a rank's input, as in 64k,4MiB or 1M:64M (default: ${USUAL_SIZES})`, sizes)
    .option('--algorithm <names>', 'only these', list(String))
    .option('--plaintext', 'without a cipher')
    .addOption(papers.conflicts([...JOB_FLAGS, 'latency', 'rate', 'sizes', 'algorithm', 'plaintext']))
    .option('--markdown', 'print Markdown tables')
    .addOption(new Option('--json', 'print one JSON document').conflicts('markdown'))
    .addHelpText('after', '\nExample:\n  sealring simulate allgather --machine thor --hosts 16 --sizes 256:256k:4')
    .action(async (name: Collective, flags: SimulateFlags) => {
      (await import('./simulate-report.js')).reportSimulation(name, flags);
    });
}
