import {
  ALGORITHMS,
  type Collective,
  compareWithPaper,
  loadProfile,
  MACHINES,
  type Outcome,
  type Parameters,
  PUBLISHED,
  Selector,
  Topology,
} from '../backend/planner/index.js';
import { counted, figure, signedPercent, sizeText } from '../bench/results/format.js';
import { renderTables } from '../bench/results/render.js';
import type { Table } from '../bench/results/schema.js';
import { type Column, tabulate } from '../bench/results/tables.js';
import { delayInMicroseconds, railRates } from '../launch/index.js';
import { sizes, USUAL_SIZES } from './arguments.js';
import { algorithmChoice, describeTopology, hasLayout, type LayoutFlags, topologyOf } from './layout-flags.js';

export interface SimulateFlags extends LayoutFlags {
  machine?: keyof typeof MACHINES;
  profile?: string;
  rails?: number;
  latency?: string;
  rate?: string;
  sizes?: number[];
  algorithm?: string[];
  plaintext?: boolean;
  papers?: boolean;
  markdown?: boolean;
  json?: boolean;
}

interface Report {
  title: string;
  tables: Table[];
  json: object;
}

const MOST_RANKS = 16_384;

function withLink(parameters: Parameters, { latency, rate }: SimulateFlags): Parameters {
  const [bitsPerSecond] = railRates({ rails: 1, rate });
  const network = {
    latency: latency === undefined ? parameters.network.latency : delayInMicroseconds(latency),
    bandwidth: bitsPerSecond / 8e9 || parameters.network.bandwidth,
  };
  return { ...parameters, network };
}

function simulateJob(collective: Collective, flags: SimulateFlags): Report {
  const { machine = 'tcp', offloadShare } = flags;
  const profile = flags.profile === undefined ? undefined : loadProfile(flags.profile);
  const tuned = profile && new Topology(profile.hostOf);
  const usual = tuned ? ([tuned.hosts.length, tuned.hosts[0].length] as const) : MACHINES[machine].layout;
  const topology = tuned && !hasLayout(flags) ? tuned : topologyOf(flags, usual, MOST_RANKS);
  const { parameters: usualParameters, rails: usualRails } = profile ?? MACHINES[machine];
  const parameters = withLink(usualParameters, flags);
  const rails = flags.rails ?? Math.max(1, usualRails);
  const selector = new Selector(topology, { rails, encrypted: !flags.plaintext, parameters, offloadShare });
  const names =
    flags.algorithm?.map((name) => algorithmChoice(collective, name)) ?? ALGORITHMS[collective].map(({ name }) => name);
  const showsEquations = names.some((name) => name !== 'auto' && selector.resolve(collective, name, 0).mhaPattern);

  const rows = (flags.sizes ?? sizes(USUAL_SIZES)).map((bytes) => {
    const share = selector.offloadShare(bytes, collective);
    const time = (name: string): number => selector.predict(selector.resolve(collective, name, bytes), bytes);
    const [rd, ring] = (['rd', 'ring'] as const).map((pattern) => selector.mhaModel.inter(pattern, bytes, share));
    return {
      bytes,
      microseconds: Object.fromEntries(names.map((name) => [name, time(name)])),
      auto: selector.choose(collective, bytes).name,
      mha: showsEquations ? { offloadShare: share, equation6: rd, equation7: ring } : undefined,
    };
  });
  type Row = (typeof rows)[number];
  const equations: Column<Row>[] = [
    ['Offload', ({ mha }) => String(mha?.offloadShare)],
    ['Eq. 6 (rd)', ({ mha }) => figure(mha?.equation6 ?? 0)],
    ['Eq. 7 (ring)', ({ mha }) => figure(mha?.equation7 ?? 0)],
  ];
  const layout = describeTopology(topology);
  const source = flags.profile ?? machine;
  const table = tabulate(`${collective} on ${layout}, ${counted(rails, 'rail')} (µs)`, rows, [
    ['Size', (row) => sizeText(row.bytes)],
    ...names.map((name): Column<Row> => [name, (row) => figure(row.microseconds[name])]),
    ...(showsEquations ? equations : []),
    ['auto takes', (row) => row.auto],
  ]);
  return {
    title: `Simulated, not measured, with the parameters of ${source}`,
    tables: [table],
    json: { collective, machine: source, layout, rails, encrypted: !flags.plaintext, parameters, rows },
  };
}

function simulatePapers(): Report {
  const compared = PUBLISHED.map((table) => ({ ...table, rows: compareWithPaper(table) }));
  const outcome = ({ winner, overheadPercent }: Outcome): string => `${winner} ${signedPercent(overheadPercent)}`;
  const tables = compared.map(({ title, machine, layout: [hosts, ranks, mapping], rows }) =>
    tabulate(`${title}: ${machine}, ${hosts}×${ranks}, ${mapping} order`, rows, [
      ['Size', (row) => sizeText(row.bytes)],
      ['Paper: plaintext µs', (row) => figure(row.measured.plaintextMicroseconds)],
      ['Paper: best', (row) => outcome(row.measured)],
      ['Simulated: plaintext µs', (row) => figure(row.simulated.plaintextMicroseconds)],
      ['Simulated: best', (row) => outcome(row.simulated)],
      ["Paper's winner, simulated", (row) => `${row.paperWinnerRatio.toFixed(2)}×`],
    ]),
  );
  return { title: "Simulated, beside the papers' measurements", tables, json: { tables: compared } };
}

/** Prints what `sealring simulate` was asked for. */
export function reportSimulation(collective: Collective, flags: SimulateFlags): void {
  const { title, tables, json } = flags.papers ? simulatePapers() : simulateJob(collective, flags);
  if (flags.json) console.log(JSON.stringify({ simulated: true, ...json }, null, 2));
  else process.stdout.write(renderTables(title, tables, flags.markdown ? 'markdown' : 'text'));
}
