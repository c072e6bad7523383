import { type Command, Option } from 'commander';
import {
  algorithmNames,
  type Collective,
  MAPPINGS,
  type Mapping,
  regularTopology,
  Topology,
} from '../backend/planner/index.js';
import { layoutText } from '../bench/results/format.js';
import { parseLayout } from '../launch/hosts.js';
import { choice, decimal, integer } from './arguments.js';

/** Describes a job that is planned or simulated, and not run. */
export interface LayoutFlags {
  hosts?: number;
  ranksPerHost?: number;
  mapping?: Mapping;
  layout?: string;
  offloadShare?: number;
}

const collectiveName = choice([
  ...(['allreduce', 'allgather', 'broadcast', 'reduce', 'reduce-scatter'] as const),
  ...(['gather', 'scatter', 'alltoall', 'barrier'] as const),
]);

export function collective(text: string): Collective {
  const name = text === 'reduceScatter' ? text : collectiveName(text);
  return name === 'reduce-scatter' ? 'reduceScatter' : name;
}

export function addLayoutFlags(command: Command): Command {
  const layout = new Option('--layout <ranks>', 'unequal hosts instead, as in 3+1+2');
  return command
    .option('--hosts <n>', 'hosts in the job', integer(1))
    .option('--ranks-per-host <n>', 'ranks on each', integer(1))
    .option('--mapping <order>', `how ranks are dealt to hosts: ${MAPPINGS.join(', ')}`, choice(MAPPINGS))
    .addOption(layout.conflicts(['hosts', 'ranksPerHost', 'mapping']))
    .option(
      '--offload-share <share>',
      "the share of MHA's transfers within a host that use the adapters",
      decimal(0, 1),
    );
}

export const hasLayout = ({ hosts, ranksPerHost, mapping, layout }: LayoutFlags): boolean =>
  [hosts, ranksPerHost, mapping, layout].some((flag) => flag !== undefined);

/** The job that the flags describe. `usual` gives the hosts and ranks per host where they are silent. */
export function topologyOf(flags: LayoutFlags, usual: readonly [number, number], mostRanks: number): Topology {
  const { hosts = usual[0], ranksPerHost = usual[1] } = flags;
  const hostOfRank = flags.layout === undefined ? undefined : parseLayout(flags.layout);
  const ranks = hostOfRank?.length ?? hosts * ranksPerHost;
  if (ranks > mostRanks) throw new RangeError(`this command takes up to ${mostRanks} ranks, but the job has ${ranks}`);
  return hostOfRank ? new Topology(hostOfRank) : regularTopology(hosts, ranksPerHost, flags.mapping);
}

export function describeTopology({ hosts }: Topology): string {
  return layoutText(hosts.map((ranks) => ranks.length));
}

/** Checked late, since the names depend on the collective. */
export function algorithmChoice(name: Collective, text: string): string {
  try {
    return choice(algorithmNames(name))(text);
  } catch (cause) {
    throw new RangeError(`${name} has no algorithm ${JSON.stringify(text)}. ${(cause as Error).message}`, { cause });
  }
}
