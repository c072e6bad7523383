// Builds the programs in programs/, and runs them on emulated hosts with and without the preload library.
import { mkdtempSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import type { TestCluster } from '../support/cluster.js';
import { type CommandResult, ROOT, runCommand, SEALRING } from '../support/command.js';

export const PROGRAMS = join(ROOT, 'test/preload/programs');
export const UNEVEN = 'n0:2,n1:1';

export type Flavour = 'openmpi' | 'mpich';
export type Way = 'plain' | 'sealed';

const MPI_SETTINGS = {
  OMPI_MCA_mpi_yield_when_idle: '1',
  OMPI_MCA_pml: 'ob1',
  OMPI_MCA_btl: 'self,vader,tcp',
  // With its tuned collectives, plain Open MPI 4.1 hangs in an MPI_Allgatherv whose ranks use different datatypes.
  OMPI_MCA_coll: '^tuned',
  // Plain MPICH 4.0 truncates such a call if it cuts it into pieces.
  MPIR_CVAR_ALLGATHERV_PIPELINE_MSG_SIZE: '0',
};

const COMPILERS = { c: 'mpicc', cc: 'mpicxx', F90: 'mpif90' };

export class Jobs {
  readonly #built = new Map<string, Promise<string>>();
  cluster: TestCluster;

  constructor(
    readonly flavour: Flavour,
    readonly folder: string,
  ) {}

  /** Open MPI goes by its plain name, under which the rest of the tests have built for it. */
  get env() {
    return { MPICC: this.flavour === 'openmpi' ? undefined : 'mpicc.mpich' };
  }

  compile(source: string, ...flags: string[]): Promise<string> {
    const program = join(this.folder, `${this.flavour}-${source}${flags.join('')}`);
    const language = source.split('.')[1];
    const own = {
      c: ['-pthread', '-Wall', '-Wextra', '-Werror'],
      cc: ['-std=c++20', '-Wall', '-Wextra', '-Werror'],
      // mpif.h declares no interfaces, so one function gets buffers of several types.
      F90: ['-fallow-argument-mismatch', '-w'],
    }[language];
    const make = async (): Promise<string> => {
      const compiler = `${COMPILERS[language]}.${this.flavour}`;
      const { exitCode, stderr } = await runCommand([
        compiler,
        ...own,
        ...flags,
        '-o',
        program,
        join(PROGRAMS, source),
      ]);
      expect(exitCode, stderr).toBe(0);
      return program;
    };
    if (!this.#built.has(program)) this.#built.set(program, make());
    return this.#built.get(program);
  }

  run(way: Way, command: readonly string[], hosts = UNEVEN): Promise<CommandResult> {
    const flags = ['--mpi', '--no-tag-output', '-H', hosts, ...(way === 'sealed' ? ['--seal-mpi'] : [])];
    const env = { ...this.env, ...MPI_SETTINGS };
    return this.cluster.run([...SEALRING, 'run', ...flags, ...command], { env, timeout: 110_000 });
  }

  async succeed(way: Way, command: readonly string[], hosts?: string): Promise<string> {
    const { exitCode, stdout, stderr } = await this.run(way, command, hosts);
    expect(exitCode, stderr).toBe(0);
    if (way === 'sealed') expect(stderr).not.toContain('no rank has joined');
    return stdout;
  }

  /** Runs random.cc, and gives the lines that each rank wrote. */
  async transcripts(way: Way, program: string, args: readonly string[], hosts?: string): Promise<string[][]> {
    const folder = mkdtempSync(join(this.folder, way));
    await this.succeed(way, [program, folder, ...args], hosts);
    const lines = readdirSync(folder).map((rank) => readFileSync(join(folder, rank), 'utf8').trimEnd().split('\n'));
    for (const own of lines) expect(own.at(-1)).toBe('end');
    return lines;
  }

  /** The markers, such as `<MPI_Send>`, that cross the first host's link while `job` runs. */
  async markersOnWire(job: () => Promise<unknown>): Promise<Set<string>> {
    const file = join(mkdtempSync(join(this.folder, 'capture')), 'packets');
    const tcpdump = this.cluster.start(`exec tcpdump -i rail0 -n -U -B 65536 -Z root -w ${file} & echo pid $!; wait`, {
      timeout: 115_000,
    });
    const [, pid] = await tcpdump.waitFor(/pid (\d+)/);
    await tcpdump.waitFor(/listening/);
    await job();
    // Once this last packet is in the file, all before it are.
    await this.cluster.run('echo end-of-capture >/dev/udp/n1/9');
    await expect.poll(() => readFileSync(file).includes('end-of-capture'), { timeout: 30_000 }).toBe(true);
    await this.cluster.run(`kill ${pid}`);
    expect((await tcpdump.result).stderr).toMatch(/^0 packets dropped by kernel/m);
    return new Set(readFileSync(file, 'latin1').match(/(?<=<)MPIX?[_ ][\w .]+(?=>)/g));
  }
}
