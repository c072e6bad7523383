// The table of MPI's functions, and the flag. Nothing here starts a job.
import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { PAGE, renderPage } from '../../scripts/mpi-tables.js';
import { exportedFunctions } from '../../src/setup/preload/exports.js';
import { classify, TABLE } from '../../src/setup/preload/table.js';
import { wrappersSource } from '../../src/setup/preload/wrappers.js';
import { runCli } from '../support/command.js';
import { exportsOf } from './suite.js';

it.each(['openmpi', 'mpich'] as const)('puts every function that %s exports in a class', async (flavour) => {
  const names = (await exportsOf(flavour)).map(({ name }) => name);
  expect(names.length).toBeGreaterThan(400);
  expect(names.filter((name) => !classify(name))).toEqual([]);
});

it("leaves to MPI no function that takes both a buffer and a peer's handle", async () => {
  const all = [...(await exportsOf('openmpi')), ...(await exportsOf('mpich'))];
  const suspects = all.filter(({ name, parameters = [] }) => {
    const takes = (type: RegExp) => parameters.some((parameter) => type.test(parameter.type));
    return classify(name).topic.class === 'no data' && takes(/void/) && takes(/Datatype/) && takes(/MPI_(Comm|Win)$/);
  });
  // These name a communicator only to choose a representation.
  expect(new Set(suspects.map(({ name }) => name.replace(/_c$/, '')))).toEqual(new Set(['MPI_Pack', 'MPI_Unpack']));
});

it('refuses the functions of a later MPI, under both of their names', () => {
  const symbols = ['MPI_Beam', 'PMPI_Beam', 'MPIX_Hidden', 'MPI_Shout'].map((name) => `0 T ${name}\n`).join('');
  const header = 'int MPI_Beam(const void *buf, MPI_Comm comm); int MPI_Shout(const char text[]);';
  const source = wrappersSource(exportedFunctions(symbols, header), { helper: '', node: '' });
  expect(source).toMatch(/RefuseBetweenHosts\("MPI_Beam", "Sealring does not know this function.*", a1\);\n.*REAL/);
  expect(source).toContain('PMPI_Beam __attribute__((alias("MPI_Beam")))');
  expect(source).toContain('RefuseJobBetweenHosts("MPI_Shout"');
  expect(source).toContain('Refuse("MPIX_Hidden"');
});

it('is what the manual lists', () => {
  expect(readFileSync(PAGE, 'utf8'), 'run node scripts/mpi-tables.js').toBe(renderPage(TABLE));
});

it('needs mpirun for --seal-mpi', async () => {
  for (const flags of ['--launcher direct -np 2', '--emulate 2 --min-np 1']) {
    const { exitCode, stderr } = await runCli(['run', '--seal-mpi', ...flags.split(' '), 'true']);
    expect([exitCode === 0, stderr]).toEqual([false, expect.stringContaining('an MPI program needs mpirun')]);
  }
});
