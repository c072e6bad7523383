import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { ALGORITHMS, findAlgorithm } from '../../src/backend/planner/algorithms/index.js';
import { countPlan } from '../../src/backend/planner/plan/count.js';
import { Topology } from '../../src/backend/planner/plan/topology.js';
import { loadProfile } from '../../src/backend/planner/selection/index.js';
import { runCli } from '../support/command.js';
import { runRanks } from '../support/ranks.js';
import { jobOf } from './support.js';

const FIXTURE = 'test/fixtures/profile-v1.json';
const folder = mkdtempSync(join(tmpdir(), 'sealring-tune-'));
afterAll(() => rmSync(folder, { recursive: true }));

/** Writes a profile in which the given algorithms win. */
function favouring(file: string, hostOf: number[], winners: Record<string, string>): string {
  const timings = Object.entries(winners).map(([collective, name]) => [
    collective,
    [{ bytes: 4, microseconds: { [name]: 1 } }],
  ]);
  writeFileSync(
    join(folder, file),
    JSON.stringify({ ...loadProfile(FIXTURE), hostOf, timings: Object.fromEntries(timings) }),
  );
  return join(folder, file);
}

async function runWith(layout: number[], profiles: string[]) {
  const result = await runRanks<{ wrong: string[]; sealed: Record<string, number>; allreduce: string }>(
    'chosen-algorithms.js',
    { layout, args: profiles, env: { SEALRING_RAILS: 'mpi', SEALRING_LOG_LEVEL: 'info' } },
  );
  expect(result.exitCode, result.stderr).toBe(0);
  expect(result.reports.flatMap(({ wrong }) => wrong)).toEqual([]);
  return result;
}

test.each([
  { broadcast: 'tree', reduce: 'tree', reduceScatter: 'ml-rs', alltoall: 'pairwise' },
  { broadcast: 'spread', reduce: 'ml-rs', reduceScatter: 'ml-ring', alltoall: 'by-host' },
])("ranks with different profiles all follow rank 0's: %o", async (winners) => {
  const layout = [0, 1, 2, 0, 1, 2, 0];
  const profiles = [
    favouring('first.json', layout, { ...winners, allreduce: 'sl-a' }),
    favouring('second.json', layout, { allreduce: 'ring', broadcast: 'tree' }),
  ];
  const { reports, stderr } = await runWith(layout, profiles);
  for (const [collective, name] of Object.entries(winners))
    expect(stderr).toContain(`chose ${name} for ${collective} `);
  expect(stderr).toContain('broadcast takes auto: algorithm must be one of auto, tree, spread, not ring');
  const job = jobOf(new Topology(layout), 6);
  const broadcast = findAlgorithm('broadcast', winners.broadcast);
  reports.forEach(({ allreduce, sealed }, rank) => {
    expect(allreduce).toBe('sl-a');
    const counting = { length: 7 * 40_009, elementBytes: 4 };
    expect(sealed.broadcast).toBe(countPlan(broadcast.plan(job, rank), broadcast.shape(job), counting).se);
    for (const named of ALGORITHMS.broadcast) {
      expect(sealed[`broadcast ${named.name}`]).toBe(countPlan(named.plan(job, rank), named.shape(job), counting).se);
    }
  });
});

test('a profile for another topology is ignored with a warning', async () => {
  const { reports, stderr } = await runWith([0, 1], [favouring('other.json', [0, 0, 1], { allreduce: 'mha-ring' })]);
  expect(stderr).toMatch(/ignoring the profile .*other.json/);
  expect(reports[0].allreduce).not.toBe('mha-ring');
});

test('tune times every algorithm, and auto then takes the winners', async () => {
  const path = join(folder, 'new', 'profile.json');
  const command = ['tune', ...'--emulate 2+1 --sizes 64,64k --seconds 0.001 --json --profile'.split(' '), path];
  const tuned = await runCli(command);
  expect(tuned.exitCode, tuned.stderr).toBe(0);
  const profile = loadProfile(path);
  expect(JSON.parse(tuned.stdout)).toEqual({ path, profile });
  expect(profile.offload.map(({ bytes }) => bytes)).toEqual([65_536]);

  const checked = await runCli([...command, '--check']);
  expect(checked.exitCode, checked.stderr).toBe(0);
  const { checks } = JSON.parse(checked.stdout);
  const collectives = ['allreduce', 'allgather', 'broadcast', 'reduce', 'alltoall', 'reduceScatter'] as const;
  for (const [index, collective] of collectives.entries()) {
    expect(profile.timings[collective]).toHaveLength(2);
    profile.timings[collective]?.forEach(({ microseconds }, size) => {
      expect(Object.keys(microseconds)).toEqual(ALGORITHMS[collective].map(({ name }) => name));
      expect(microseconds[checks[index].rows[size].auto]).toBeLessThan(
        1.002 * Math.min(...Object.values(microseconds)),
      );
    });
  }
});
