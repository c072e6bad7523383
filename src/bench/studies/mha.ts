/** The MHA all-gather beside flat algorithms and plaintext MPI, each with what the cost model predicts. */

import { availableParallelism } from 'node:os';
import { loadProfile, MACHINES, Selector, Topology } from '../../backend/planner/index.js';
import { type CongestionControl, parseLayout, railRates } from '../../launch/index.js';
import { distinctAlgorithms } from '../distinct-plans.js';
import { figure, sizeText } from '../results/format.js';
import { type Column, tabulate } from '../results/tables.js';
import { MiB, pointAt } from './points.js';
import { BASELINES, measuredOnly, race, raceSeconds, type Times, timeColumns } from './race.js';
import type { Study } from './study.js';

export interface MhaOptions {
  layout: string;
  rate: string;
  sizes: readonly number[];
  congestion: CongestionControl;
  rounds: number;
  profile?: string;
}

interface Row {
  rails: number;
  bytes: number;
  times: Times;
  /** Microseconds of each algorithm. */
  simulated: number[];
  equations: number;
}

/** After the MHA algorithms come the flat ring, flat recursive doubling, and the all-gather paper's baseline. */
const ALGORITHMS = ['mha-ring', 'mha-rd', 'o-ring', 'o-rd', 'naive'];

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

/** Times the all-gathers on one rail and on two. */
export function mhaStudy(options: MhaOptions): Study<Row> {
  const { layout, rate, congestion, sizes, rounds } = options;
  const hostOfRank = parseLayout(layout);
  const { algorithms, notes } = distinctAlgorithms('allgather', ALGORITHMS, { hostOfRank });
  const races = [1, 2].map((rails) => ({
    testbed: { hostOfRank, rails, rate, tcp: congestion },
    points: sizes.map((bytes) => pointAt('allgather', bytes, MiB)),
    invited: ['sealring', ...BASELINES] as const,
    variants: algorithms,
    rounds,
    model: modelOf(hostOfRank, rails, options),
  }));
  return {
    seconds: raceSeconds(races),
    async *measure(runner) {
      for (const note of notes) runner.note(note);
      for (const { model, ...course } of races) {
        const times = await race(runner, course);
        yield sizes.map((bytes, index) => {
          const simulated = algorithms.map((name) => model.predict(model.resolve('allgather', name, bytes), bytes));
          const equations = model.mhaModel.inter('ring', bytes, model.offloadShare(bytes));
          return { rails: course.testbed.rails, bytes, times: times[index], simulated, equations };
        });
      }
    },
    summarise(rows) {
      const title = `All-gather on ${layout.replace('x', '×')}, rails of ${rate}: measured µs (simulated µs)`;
      const table = tabulate(title, rows, [
        ['Rails', (row) => String(row.rails)],
        ['Size', (row) => sizeText(row.bytes)],
        ...algorithms.map(
          (name, index): Column<Row> => [
            name,
            ({ times, simulated }) => `${figure(Number(times[name]))} (${figure(simulated[index])})`,
          ],
        ),
        ["mha-ring by the paper's equations", (row) => figure(row.equations)],
        ...timeColumns(rows),
      ]);
      const records = rows.flatMap(({ rails, bytes, times, simulated }) =>
        algorithms.map((algorithm, index) => {
          const { [algorithm]: measuredUs, openmpi, mpich } = times;
          return measuredOnly({ rails, bytes, algorithm, measuredUs, simulatedUs: simulated[index], openmpi, mpich });
        }),
      );
      return { title: 'MHA all-gather', tables: [table], rows: records };
    },
  };
}
