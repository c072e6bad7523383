// The arithmetic of the studies, against jobs whose times are known. jobs.test.ts runs real ones.
import { afterEach, describe, expect, it, vi } from 'vitest';
import { distinctAlgorithms } from '../../src/bench/distinct-plans.js';
import { accuracyStudy } from '../../src/bench/studies/accuracy.js';
import { autoStudy } from '../../src/bench/studies/auto.js';
import { compressionStudy } from '../../src/bench/studies/compression.js';
import { CONTESTANTS } from '../../src/bench/studies/contestants.js';
import { JobRunner } from '../../src/bench/studies/job-runner.js';
import { lineRateStudy } from '../../src/bench/studies/line-rate.js';
import { HEADLINE_ROWS, OVERHEAD_ROWS } from '../../src/bench/studies/names.js';
import { KiB, MiB } from '../../src/bench/studies/points.js';
import { type RatioOptions, ratiosStudy } from '../../src/bench/studies/ratios.js';
import { conduct } from '../../src/bench/studies/study.js';
import { timeToAccuracyStudy } from '../../src/bench/studies/time-to-accuracy.js';
import { parseLayout } from '../../src/launch/index.js';

afterEach(() => vi.restoreAllMocks());

/** Gives every contestant the times of `timeOf`, and returns the list of the jobs that are then started. */
function fakeJobs(timeOf, absent: string[] = []) {
  const started = [];
  for (const [who, contestant] of Object.entries(CONTESTANTS)) {
    if (contestant.missing)
      vi.spyOn(contestant, 'missing').mockReturnValue(absent.includes(who) ? 'no such' : undefined);
    vi.spyOn(contestant, 'start').mockImplementation(async ({ points, testbed }) => {
      started.push({ who, testbed });
      const round = started.filter((job) => job.who === who).length;
      const times = points.map((point, index) => `time ${index} ${timeOf(who, { ...point, ...testbed, round })} 0`);
      return [...times, 'init 0.5', 'memory 130e6'].join('\n');
    });
  }
  return started;
}

const run = (study, launch?) =>
  JobRunner.use(
    () => {},
    async (runner) => {
      if (launch) vi.spyOn(runner, 'launch').mockImplementation(launch);
      return conduct(study, runner);
    },
  );

describe('the ratios', () => {
  const ratios = (changes: Partial<RatioOptions>) =>
    ratiosStudy({
      rows: ['large'],
      congestion: ['cubic'],
      launchers: ['direct'],
      baselines: ['openmpi', 'mpich'],
      with: [],
      rounds: 1,
      ...changes,
    });
  // Each MPI is the faster at some sizes, and the faster always takes 100.
  const peers = (who: string, { bytes }) => ((who === 'mpich') === bytes > 4 * MiB ? 100 : 300);

  it('compare with the faster MPI at each size, in rotating order', async () => {
    const ours = (bytes: number) => (bytes === MiB ? 140 : bytes === 64 * MiB ? 35 : 70);
    // One bad round in three does not move a median.
    const started = fakeJobs((who, at) =>
      who === 'sealring' ? ours(at.bytes) * (at.round === 2 ? 9 : 1) : peers(who, at),
    );
    const { tables } = await run(ratios({ rounds: 3 }));
    expect(tables[1].rows).toEqual([['2×1, unshaped', 'allreduce, 1 MiB to 64 MiB', '0.70']]);
    expect(started.map(({ who }) => who).join(' ')).toBe(
      'sealring openmpi mpich openmpi mpich sealring mpich sealring openmpi',
    );
  });

  it('have a row for each layout and call, by congestion control and launcher, each against a baseline on the same terms', async () => {
    const started = fakeJobs(
      (who, at) => ({ sealring: 40, sealringMpi: 82 })[who] ?? peers(who, at) * (at.tcp === 'reno' ? 2 : 1),
    );
    const { tables } = await run(
      ratios({ rows: HEADLINE_ROWS, congestion: ['cubic', 'reno'], launchers: ['direct', 'mpi'] }),
    );
    const both = ['0.40', '0.82', '0.20'];
    expect([tables[1].columns, ...tables[1].rows]).toEqual([
      ['Hosts × ranks, link', 'Calls', 'CUBIC, direct', 'CUBIC, mpi', 'RENO, direct'],
      ['2×1, unshaped', 'allreduce, 4 B to 512 B', ...both],
      ['2×1, unshaped', 'allreduce, 4 KiB to 64 KiB', ...both],
      ['2×1, unshaped', 'allreduce, 1 MiB to 64 MiB', ...both],
      ...['allgather', 'broadcast', 'alltoall'].map((call) => ['2×1, unshaped', `${call}, 1 MiB to 64 MiB`, ...both]),
      ...['allreduce', 'allgather', 'reduce-scatter', 'alltoall'].map((call) => [
        '2×2, unshaped',
        `${call}, 1 MiB to 64 MiB`,
        ...both,
      ]),
      ['2×2, 10 Gbit/s', 'allreduce, 1 MiB to 64 MiB', ...both],
      ['1×2', 'allreduce, 4 B to 512 B', '0.40', '0.82', '–'],
      ['1×2', 'allreduce, 4 KiB to 64 MiB', '0.40', '0.82', '–'],
    ]);
    const testbedsOf = (name: string) => started.filter(({ who }) => who === name).map(({ testbed }) => testbed);
    for (const who of ['openmpi', 'mpich']) expect(testbedsOf(who)).toEqual(testbedsOf('sealring'));
    expect(testbedsOf('sealringMpi')).toEqual(testbedsOf('sealring').slice(0, 4));
  });

  it('say who is missing, and give a slow peer one round', async () => {
    const started = fakeJobs((who) => ({ sealring: 50, wireguard: 1000 })[who] ?? 100, ['gloo', 'mpich']);
    const { tables, notes } = await run(ratios({ with: ['gloo', 'wireguard'], sizes: [KiB], rounds: 3 }));
    expect(notes).toEqual(['MPICH is left out: no such.', 'Plaintext Gloo is left out: no such.']);
    expect(tables.slice(1).map(({ rows }) => rows[0].slice(1))).toEqual([
      ['allreduce, 1 KiB', '0.50'],
      ['allreduce, 1 KiB', '0.050'],
    ]);
    expect(started.filter(({ who }) => who === 'wireguard')).toHaveLength(1);
  });

  it('drop an MPI only if it is far behind at every size', async () => {
    const started = fakeJobs((who, { bytes }) => (who === 'mpich' && bytes < 64 * MiB ? 300 : 100));
    const jobsOfMpich = () => started.filter(({ who }) => who === 'mpich').length;
    expect((await run(ratios({ rounds: 3 }))).notes).toEqual([]);
    expect(jobsOfMpich()).toBe(3);
    expect((await run(ratios({ rounds: 3, sizes: [MiB] }))).notes).toEqual([
      expect.stringMatching(/MPICH ran one round/),
    ]);
    expect(jobsOfMpich()).toBe(4);
  });

  it("outlive a side peer's failure, but not a baseline's", async () => {
    fakeJobs(() => 100);
    vi.mocked(CONTESTANTS.gloo.start).mockResolvedValue('time 0 5 3');
    const options = { with: ['gloo'], sizes: [KiB] } as const;
    const { passed, notes, rows } = await run(ratios(options));
    expect([passed, ...notes]).toEqual([false, expect.stringMatching(/Gloo is left out, because its job failed/)]);
    expect([rows[0].sealring, rows[0].gloo]).toEqual([100, undefined]);
    vi.mocked(CONTESTANTS.mpich.start).mockResolvedValue('time 0 5 3');
    await expect(run(ratios(options))).rejects.toThrow('MPICH got 3 elements wrong');
  });

  it('start nothing without a baseline', async () => {
    const started = fakeJobs(() => 1, ['openmpi', 'mpich']);
    await expect(run(ratios({}))).rejects.toThrow('there is no baseline to compare with');
    expect(started).toEqual([]);
  });

  it('set Sealring beside itself', async () => {
    const factors = { none: 1 / 1.2, awaited: 1.04 };
    fakeJobs((_, { bytes, variant }) => (bytes === 4 ? 1000 : bytes) * (factors[variant] ?? 1));
    const { tables } = await run(ratios({ rows: OVERHEAD_ROWS, rounds: 2 }));
    expect(tables[0].rows.map(([, measured]) => measured.replace(/ \(.*/, '')).join(', ')).toBe(
      '+20.0 %, +4.0 %, 40.0 µs, 0.0 %, 130 MB, 0.50 s, 0.50 s',
    );
  });
});

it("takes the line rate from the rails' sum", async () => {
  fakeJobs(() => 145_000);
  const options = { collectives: ['allreduce'], size: 64 * MiB, rounds: 1, peers: false, congestion: 'cubic' } as const;
  const { tables } = await run(lineRateStudy({ ...options, links: ['2gbit,2gbit', '1gbit,3gbit', '8gbit'] }));
  expect(tables[0].rows.map((row) => [row[0], row[2]])).toEqual([
    ['2 + 2 Gbit/s', '145 ms, 92.6 %'],
    ['1 + 3 Gbit/s', '145 ms, 92.6 %'],
    ['8 Gbit/s', '145 ms, 46.3 %'],
  ]);
});

it('sets each number format beside the faster MPI', async () => {
  fakeJobs((who, { variant }) => ({ auto: 110e3, int8: 27e3, openmpi: 120e3, mpich: 100e3 })[variant ?? who]);
  const study = compressionStudy({ formats: ['int8'], size: MiB, rate: '1gbit', congestion: 'cubic', rounds: 1 });
  expect((await run(study)).tables[0].rows).toEqual([
    ['none', '110', '1.10'],
    ['int8', '27', '0.27'],
  ]);
});

it("judges auto by each size's median over the rounds", async () => {
  const rounds = [
    [1.7, 1],
    [1, 1.21],
    [0.9, 1.3],
  ];
  vi.spyOn(JobRunner.prototype, 'launch').mockImplementation(async () => {
    const rows = rounds.shift().map((ratio, index) => ({ bytes: KiB << index, auto: 'rd', best: 'rs', ratio }));
    return JSON.stringify({ checks: [{ rows }] });
  });
  const study = autoStudy({
    sealring: [],
    rows: ['2x1'],
    sizes: [KiB, 2 * KiB],
    seconds: 1,
    congestion: 'cubic',
    rounds: 3,
  });
  expect((await run(study)).tables[1].rows).toEqual([['2×1, unshaped', '1.10', '1.21 at 2 KiB']]);
});

it('compares algorithms only where their plans differ', () => {
  const on = (layout: string) =>
    distinctAlgorithms('allgather', ['mha-ring', 'mha-rd', 'o-ring'], { hostOfRank: parseLayout(layout) });
  expect(on('2x2')).toEqual({
    algorithms: ['mha-ring', 'o-ring'],
    notes: ['mha-rd is left out: on 2×2 it is the same plan as mha-ring.'],
  });
  expect(on('4x2')).toEqual({ algorithms: ['mha-ring', 'mha-rd', 'o-ring'], notes: [] });
});

describe('the studies of accuracy', () => {
  const training = {
    sealring: [],
    model: 'resnet8',
    data: 'fashion-mnist',
    epochs: 1,
    localSteps: 8,
    outerLr: 1,
    outerMomentum: 0.3,
    compressionRank: 4,
  };

  it('project a time only where they say so', async () => {
    const launch = async ({ rate }, command) => {
      const isTiming = command.includes('--max-examples');
      expect(rate).toBe(isTiming || /local|int8/.test(command.join()) ? '10mbit' : undefined);
      // The first steps of the timing run are slow, and must not count.
      const curve = [
        { step: isTiming ? 6 : 100, seconds: isTiming ? 30 : 10, testAccuracy: 0.8 },
        {
          step: isTiming ? 12 : 200,
          seconds: isTiming ? 42 : 20,
          testAccuracy: command.includes('int8') ? 0.87 : 0.88,
        },
      ];
      return JSON.stringify({ curve });
    };
    const study = timeToAccuracyStudy({
      ...training,
      methods: ['lossless', 'local', 'int8'],
      projected: ['lossless'],
      ...{ target: 88, testEvery: 100, seed: 0, rate: '10mbit', congestion: 'cubic' },
    });
    const { tables, notes } = await run(study, launch);
    expect(tables[0].rows).toEqual([
      ['lossless (projected)', '400', '1.00', '88.0 %'],
      ['local', '20', '0.050', '88.0 %'],
      ['int8', 'not reached', '–', '87.0 %'],
    ]);
    expect(notes).toEqual([expect.stringMatching(/lossless are projected.* 2 s/)]);
  });

  it('take the mean over seeds', async () => {
    const launch = async (_, command) => {
      const seed = command[command.indexOf('--seed') + 1];
      const testAccuracy = (command.includes('int8') ? 0.89 : 0.9) + seed / 100;
      return JSON.stringify({ curve: [{ testAccuracy: 0.5 }, { testAccuracy }] });
    };
    const { tables } = await run(
      accuracyStudy({ ...training, methods: ['lossless', 'int8'], seeds: [0, 1, 5] }),
      launch,
    );
    expect(tables[0].rows).toEqual([
      ['lossless', '3', '92.00 %', '90.00 to 95.00', '0.00'],
      ['int8', '3', '91.00 %', '89.00 to 94.00', '-1.00'],
    ]);
  });
});
