/** The MHA all-gather beside flat algorithms and plaintext MPI, each with what the cost model predicts. */

import { availableParallelism } from 'node:os';
import { loadProfile, MACHINES, Selector, Topology } from '../../backend/toolkit.js';
import { parseLayout, railRates } from '../../launch/index.js';
import { counted, figure, sizeText } from '../results/format.js';
import type { ResultOf } from '../results/schema.js';
import { type Column, tabulate } from '../results/tables.js';
import type { Laboratory } from './laboratory.js';
import { MiB, pointAt } from './points.js';
import { race, timeColumns } from './race.js';

export interface MhaOptions {
  layout: string;
  rate: string;
  sizes: readonly number[];
  rounds: number;
  profile?: string;
}

/** The last two are the flat ring and flat recursive doubling. */
const ALGORITHMS = ['mha-rd', 'mha-ring', 'o-ring', 'o-rd'];

/** The model, told the rate of the rails and that all emulated hosts share this machine's cores. */
function modelOf(hostOfRank: readonly number[], rails: number, { rate, profile }: MhaOptions): Selector {
  const parameters = profile ? loadProfile(profile).parameters : MACHINES.tcp.parameters;
  const [bitsPerSecond] = railRates({ rails, rate });
  const network = { ...parameters.network, bandwidth: bitsPerSecond / 8e9 || parameters.network.bandwidth };
  return new Selector(new Topology(hostOfRank), {
    rails,
    encrypted: true,
    machineRanks: hostOfRank.length,
    cores: availableParallelism(),
    parameters: { ...parameters, network },
  });
}

async function measure(lab: Laboratory, rails: number, options: MhaOptions) {
  const { layout, rate, sizes, rounds } = options;
  const testbed = { hostOfRank: parseLayout(layout), rails, rate };
  const model = modelOf(testbed.hostOfRank, rails, options);
  const point = (bytes: number, algorithm?: string) => pointAt('allgather', bytes, 4 * MiB, algorithm);
  const name = counted(rails, 'rail');
  const ourPoints = sizes.flatMap((bytes) => ALGORITHMS.map((algorithm) => point(bytes, algorithm)));
  const ours = await race(lab, name, testbed, ourPoints, ['sealring'], rounds);
  const plaintext = await race(
    lab,
    name,
    testbed,
    sizes.map((bytes) => point(bytes)),
    ['openmpi', 'mpich'],
    rounds,
  );
  return sizes.map((bytes, size) => ({
    rails,
    bytes,
    times: plaintext[size],
    equations: model.mhaModel.inter('ring', bytes, model.offloadShare(bytes)),
    algorithms: ALGORITHMS.map((algorithm, index) => ({
      algorithm,
      measuredUs: ours[size * ALGORITHMS.length + index].sealring ?? Number.NaN,
      simulatedUs: model.predict(model.resolve('allgather', algorithm, bytes), bytes),
    })),
  }));
}

export async function studyMha(lab: Laboratory, options: MhaOptions): Promise<ResultOf<'study'>> {
  const rows = [...(await measure(lab, 1, options)), ...(await measure(lab, 2, options))];
  const title = `All-gather on ${options.layout.replace('x', '×')}, rails of ${options.rate}: measured µs (simulated µs)`;
  const table = tabulate(title, rows, [
    ['Rails', (row) => String(row.rails)],
    ['Size', (row) => sizeText(row.bytes)],
    ...ALGORITHMS.map(
      (name, index): Column<(typeof rows)[number]> => [
        name,
        ({ algorithms }) => `${figure(algorithms[index].measuredUs)} (${figure(algorithms[index].simulatedUs)})`,
      ],
    ),
    ["mha-ring by the paper's equations", (row) => figure(row.equations)],
    ...timeColumns(rows),
  ]);
  return {
    kind: 'study',
    title: 'MHA all-gather',
    passed: true,
    tables: [table],
    rows: rows.flatMap(({ rails, bytes, times, algorithms }) =>
      algorithms.map((row) => ({ rails, bytes, ...row, ...times })),
    ),
  };
}
