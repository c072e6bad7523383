// What must hold of the preload library under each MPI.
import { execFileSync } from 'node:child_process';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { surveyMpi } from '../../src/setup/preload/source.js';
import { classify } from '../../src/setup/preload/table.js';
import { scratchFolder } from '../launch/fixtures.js';
import { openCluster } from '../support/cluster.js';
import { runCli } from '../support/command.js';
import { type Flavour, Jobs } from './jobs.js';

export const exportsOf = async (flavour: Flavour) =>
  (await surveyMpi(execFileSync(`mpicc.${flavour}`, ['-show'], { encoding: 'utf8' }).trim().split(/\s+/))).functions;

/** Three hosts for the tests of one file, and the library built. */
export function useJobs(flavour: Flavour): Jobs {
  const jobs = new Jobs(flavour, scratchFolder());
  let stop: () => Promise<void>;
  beforeAll(async () => {
    const { exitCode, stderr } = await runCli(['locate', 'mpi'], { env: jobs.env, timeout: 600_000 });
    expect(exitCode, stderr).toBe(0);
    const cluster = await openCluster({ hosts: 3 });
    [jobs.cluster, stop] = [cluster, cluster.stop];
  }, 620_000);
  afterAll(() => stop?.());
  return jobs;
}

export function itMatchesPlaintext(jobs: Jobs, hosts: string, seed: number, steps: number, ...flags: string[]): void {
  it(`gives every buffer and status of random program ${seed} as plain MPI does, on ${hosts}`, async () => {
    const program = await jobs.compile('random.cc', ...flags);
    const args = [`${process.env.SEALRING_FUZZ_SEED ?? seed}`, `${steps}`];
    const plain = await jobs.transcripts('plain', program, args, hosts);
    expect(await jobs.transcripts('sealed', program, args, hosts)).toEqual(plain);
  });
}

/** `builds` are the compiler's flags for each form of the calls. */
export function itHidesEverySealedCall(jobs: Jobs, builds: string[][]): void {
  it("shows each sealed call's data on the wire in a plain run, and none in a sealed one", async () => {
    const programs = await Promise.all(builds.map((flags) => jobs.compile('random.cc', ...flags)));
    const results = { plain: [], sealed: [] };
    const capture = (way: keyof typeof results) =>
      jobs.markersOnWire(async () => {
        for (const program of programs) results[way].push(await jobs.transcripts(way, program, ['markers'], 'n0,n1'));
      });
    const withData = (await exportsOf(jobs.flavour))
      .map(({ name }) => name)
      .filter((name) => classify(name)?.topic.class === 'sealed' && !/barrier|Cancel/i.test(name));
    // A marker that is cut by a packet's end can run on into the capture's next header, and look like one more.
    const seen = await capture('plain');
    expect(withData.filter((name) => !seen.has(name))).toEqual([]);
    expect([...(await capture('sealed'))]).toEqual([]);
    expect(results.sealed).toEqual(results.plain);
  });
}

/** `command` prints its markers once its results were right. */
export function itHidesMarkers(jobs: Jobs, title: string, command: () => Promise<string[]>, markers: string[]): void {
  it(`seals ${title}`, async () => {
    const argv = await command();
    for (const way of ['plain', 'sealed'] as const) {
      const seen = await jobs.markersOnWire(async () =>
        expect(await jobs.succeed(way, argv)).toBe(markers.map((marker) => `<${marker}>\n`).join('')),
      );
      expect([...seen], way).toEqual(way === 'plain' ? expect.arrayContaining(markers) : []);
    }
  });
}

export function itSealsFortran(jobs: Jobs): void {
  const markers = ['MPI by mpif.h ', 'MPI by use mpi', 'MPI by mpi_f08'];
  itHidesMarkers(jobs, "Fortran's three bindings", async () => [await jobs.compile('bindings.F90')], markers);
}

export function itKeepsMpiRules(jobs: Jobs): void {
  it('serves threads and error handlers, and leaves to MPI what stays on a host', async () => {
    const cases = [
      ...['threads', 'persistent_in_any_order', 'mixed_progress', 'mixed_requests'],
      ...['freed_datatypes', 'absolute_addresses', 'bad_arguments', 'handled_mismatch'],
      ...['window_within_host', 'collective_file_within_host', 'own_part_of_file'],
    ];
    const output = await jobs.succeed('sealed', [await jobs.compile('cases.c'), ...cases]);
    expect(output).toBe(cases.map((name) => `${name} holds\n`).join(''));
  });
}

const ENDINGS = {
  window: /sealring: MPI_Win_create is refused: the data of one-sided calls would cross between hosts in clear/,
  collective_file: /sealring: MPI_File_write_at_all is refused: the data of collective I\/O/,
  spawn: /sealring: MPI_Comm_spawn is refused: the new processes would share no key/,
  port: /sealring: MPI_Open_port is refused: another job shares no key/,
  fatal_mismatch: /sealring: MPI_Allreduce failed: ERR_MISMATCH/,
  early_exit: /rank 2 .*(code|status) 5/,
};

export function itEndsTheJob(jobs: Jobs, names: (keyof typeof ENDINGS)[]): void {
  it.each(names)('ends the job, and says why: %s', async (name) => {
    const { exitCode, stdout, stderr } = await jobs.run('sealed', [await jobs.compile('cases.c'), name]);
    expect(stderr).toMatch(ENDINGS[name]);
    expect([exitCode === 0, stdout]).toEqual([false, expect.not.stringContaining('holds')]);
  });
}

/** Dropping LD_PRELOAD has the effect of a static binary, which the loader never sees. */
export function itFailsWithoutTheLibrary(jobs: Jobs, ranks: 'one rank' | 'all ranks'): void {
  it(`fails the job when ${ranks} did not load the library`, async () => {
    const condition = ranks === 'one rank' ? 'test $(hostname) = n1' : 'true';
    const script = `if ${condition}; then unset LD_PRELOAD; fi; exec ${await jobs.compile('cases.c')} own_part_of_file`;
    const { exitCode, stdout, stderr } = await jobs.run('sealed', ['sh', '-c', script]);
    expect(stderr).toContain('every rank must call MPI_Init through the preload library');
    expect([exitCode === 0, stdout]).toEqual([false, expect.not.stringContaining('holds')]);
  });
}
