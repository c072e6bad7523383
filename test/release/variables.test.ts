/** Every released variable, by what it does. program.js shows that bad values are refused by name. */

import { chmodSync, existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it, vi } from 'vitest';
import { ROOT, runCli, runCommand } from '../support/command.js';
import { runRanks } from '../support/ranks.js';
import { copyOfRelease, RELEASES } from './release.js';

vi.setConfig({ maxConcurrency: 2 });

const folder = copyOfRelease();
const inFolder = (name: string): string => join(folder, name);

/** Below the ports that the kernel hands out, so that no connection of another test takes one meanwhile. */
let lastPort = 12_000 + (process.pid % 80) * 100;

/** The first of ten. */
function nextPorts(): number {
  lastPort += 10;
  return lastPort;
}

/** What rank 0 of effects.js sees. */
const IN_A_WORLD = {
  SEALRING_CIPHER: ['none', 1],
  SEALRING_CIPHER_LIBRARY: expect.stringMatching(/openssl/i),
  SEALRING_RAILS: ['mpi'],
  SEALRING_RAIL_POLICY: 'bind',
  SEALRING_LOG_LEVEL: 'ended',
  HOROVOD_LOG_LEVEL: 'ended',
  SEALRING_STALL_WARNING: 'ended',
  HOROVOD_STALL_CHECK_TIME_SECONDS: 'ended',
  HOROVOD_STALL_CHECK_DISABLE: 'ERR_TIMEOUT',
  SEALRING_TIMEOUT: 'ERR_TIMEOUT',
  HOROVOD_STALL_SHUTDOWN_TIME_SECONDS: 'ERR_TIMEOUT',
  SEALRING_FUSION_THRESHOLD: 2,
  HOROVOD_FUSION_THRESHOLD: 2,
  SEALRING_DETERMINISTIC: 2,
  SEALRING_CYCLE_TIME: true,
  HOROVOD_CYCLE_TIME: true,
  SEALRING_TIMELINE: true,
  HOROVOD_TIMELINE: true,
  SEALRING_PROFILE: 'naive',
  SEALRING_SEGMENT_BYTES: expect.any(Number),
  SEALRING_OFFLOAD_SHARE: 4096,
  // A change of key shows only in frames, which test/security opens.
  SEALRING_KEY_LIFETIME_BYTES: [1, 1],
  SEALRING_PORT: true,
  SEALRING_TCP_CONGESTION: true,
  // All that it asked for was the system's congestion control, which later releases use anyway.
  SEALRING_KEEP_BBR: 1,
};

describe('in a world', () => {
  let seen: { effects: Record<string, number>; usual: Record<string, number>; stderr: string };
  beforeAll(async () => {
    const options = {
      layout: '2+1',
      launcher: 'mpi',
      args: [folder, `${nextPorts()}`],
      timeout: 110_000,
    } as const;
    const { exitCode, stderr, reports } = await runRanks<typeof seen>(join(ROOT, 'test/release/effects.js'), options);
    expect(exitCode, stderr).toBe(0);
    seen = { ...reports[0], stderr };
  });

  it.each(Object.entries(IN_A_WORLD))('%s has its effect', (name, effect) => {
    expect(seen.effects[name]).toEqual(effect);
    expect(seen.usual[name]).not.toBe(seen.effects[name]);
  });

  it('short segments cost more headers and tags', () => {
    expect(seen.effects.SEALRING_SEGMENT_BYTES - seen.usual.SEALRING_SEGMENT_BYTES).toBeGreaterThan(16 * 100);
  });

  it('only the worlds that ask for stall warnings give them', () => {
    const lengths = seen.stderr.match(/(?<=stalled: .*allreduce of )\d+/g);
    expect(new Set(lengths)).toEqual(new Set(['13', '14']));
  });
});

const node = (program: string, env: object) =>
  runCommand([process.execPath, '--input-type=module', '-e', `import * as sealring from 'sealring';\n${program}`], {
    env: { XDG_CONFIG_HOME: folder, ...env },
  });

/** Starts ranks of a job of two by hand, each with variables of its own. */
function byHand(program: string, ...own: object[]) {
  const job = {
    SEALRING_RENDEZVOUS: `127.0.0.1:${nextPorts()}`,
    SEALRING_SIZE: 2,
    SEALRING_KEY_FILE: inFolder('test-only.key'),
  };
  return Promise.all(own.map((env, rank) => node(program, { ...job, SEALRING_RANK: rank, ...env })));
}

const SUM = `const world = await sealring.init();
  console.log(world.rank, world.info.bootstrap, ...world.allreduceSync(Int32Array.of(world.rank + 1), { op: 'sum' }));
  await world.close();`;

/** Rank 1 of an elastic job leaves after the first commit. Gives the outcome on rank 0. */
async function losingARank(env: object) {
  const program = `const state = new sealring.ElasticState({});
    await sealring.runElastic(state, async (world) => {
      await state.commit();
      if (world.rank === 1) process.exit(0);
      await world.barrier();
      console.log('went on with', world.size);
    });`;
  return (await byHand(program, env, env))[0];
}

const waitsInVain = (name: string) => async () => {
  expect((await losingARank({ SEALRING_MIN_SIZE: 2, [name]: 3 })).stderr).toMatch(/ERR_TIMEOUT/);
};
const dryRun = async (env: object): Promise<string> => {
  const { stdout, stderr } = await runCli(['run', '-np', '2', '--dry-run', 'true'], { env: { ...env } });
  return stdout + stderr;
};

/** By the variables that each tries, joined by spaces. */
const IN_A_JOB: Record<string, () => Promise<void>> = {
  async 'SEALRING_RENDEZVOUS SEALRING_RANK SEALRING_SIZE'() {
    expect((await byHand(SUM, {}, {})).map(({ stdout }) => stdout)).toEqual(['0 rendezvous 3\n', '1 rendezvous 3\n']);
  },
  async 'SEALRING_KEY_FILE SEALRING_START_TIMEOUT'() {
    writeFileSync(inFolder('other.key'), 'ab'.repeat(32), { mode: 0o600 });
    const soon = { SEALRING_START_TIMEOUT: 5 };
    const [first, second] = await byHand(SUM, soon, { ...soon, SEALRING_KEY_FILE: inFolder('other.key') });
    expect(first.stderr).toMatch(/\b5 s/);
    expect(second.stderr).toMatch(/ERR_AUTH/);
  },
  async SEALRING_HEARTBEAT_TIMEOUT() {
    // Rank 1 freezes until rank 0 has given up on it, which by default would be after the call's own time-out.
    const program = `const world = await sealring.init({ timeout: 7, rails: 'tcp' });
      const [, frozen] = await world.allgatherObject(process.pid);
      if (world.rank === 1) process.kill(frozen, 'SIGSTOP');
      else console.log((await world.barrier().catch((error) => error)).code, process.kill(frozen, 'SIGKILL'));`;
    const env = { SEALRING_HEARTBEAT_TIMEOUT: 2 };
    expect((await byHand(program, env, env))[0].stdout).toBe('ERR_PEER_LOST true\n');
  },
  async SEALRING_MIN_SIZE() {
    expect((await losingARank({ SEALRING_MIN_SIZE: 1 })).stdout).toBe('went on with 1\n');
  },
  async SEALRING_MAX_SIZE() {
    const [{ stderr }] = await byHand('await sealring.runElastic(new sealring.ElasticState({}), () => {});', {
      SEALRING_MAX_SIZE: 1,
    });
    expect(stderr).toMatch(/SEALRING_SIZE is 2, which is above SEALRING_MAX_SIZE, 1/);
  },
  async SEALRING_RESET_LIMIT() {
    expect((await losingARank({ SEALRING_MIN_SIZE: 1, SEALRING_RESET_LIMIT: 0 })).stderr).toMatch(/reset limit of 0/);
  },
  SEALRING_ELASTIC_TIMEOUT: waitsInVain('SEALRING_ELASTIC_TIMEOUT'),
  HOROVOD_ELASTIC_TIMEOUT: waitsInVain('HOROVOD_ELASTIC_TIMEOUT'),
  async 'SEALRING_VECTORS SEALRING_WITHOUT'() {
    const program =
      'const { vectorInstructions, mpi, ucx } = sealring.buildInfo(); console.log(vectorInstructions, mpi, ucx);';
    const { stdout } = await node(program, { SEALRING_VECTORS: 'portable', SEALRING_WITHOUT: 'mpi,ucx' });
    expect(stdout).toBe('portable none undefined\n');
  },
  async 'SEALRING_LAUNCHER MPICC'() {
    expect(await dryRun({ SEALRING_LAUNCHER: 'mpi', MPICC: 'mpicc.mpich' })).toMatch(/mpi(run|exec)\.(mpich|hydra)/);
    expect(await dryRun({ SEALRING_LAUNCHER: 'direct' })).not.toMatch(/mpirun|mpiexec/);
  },
  async SEALRING_MPIRUN() {
    const SEALRING_MPIRUN = inFolder('own-mpirun');
    writeFileSync(SEALRING_MPIRUN, `#!/bin/sh\ncase "$*" in *marker*) touch "$0.ran";; esac\nexec mpirun "$@"\n`);
    chmodSync(SEALRING_MPIRUN, 0o755);
    const { stdout } = await runCli(['run', '--mpi', '-np', '1', 'echo', 'marker'], { env: { SEALRING_MPIRUN } });
    expect([stdout.includes('marker'), existsSync(`${SEALRING_MPIRUN}.ran`)]).toEqual([true, true]);
  },
  async 'SEALRING_RESTARTS HOROVOD_START_TIMEOUT'() {
    const script = 'echo "try $SEALRING_RESTARTS of $SEALRING_START_TIMEOUT s"; test $SEALRING_RESTARTS = 1';
    const line = ['run', '--gloo', '-np', '1', '--max-restarts', '1', 'sh', '-c', script];
    const { stdout } = await runCli(line, { env: { HOROVOD_START_TIMEOUT: '77' } });
    expect(stdout.match(/try.*/g)).toEqual(['try 0 of 77 s', 'try 1 of 77 s']);
  },
};

describe.concurrent('in a job', () => {
  it.each(Object.keys(IN_A_JOB))('%s has its effect', (names) => IN_A_JOB[names]());
});

// CXX and XDG_CACHE_HOME act only on a build from nothing, which test/setup/build.test.ts makes with both.
it('leaves out no variable that a manual names', () => {
  const tried = [...Object.keys(IN_A_WORLD), ...Object.keys(IN_A_JOB).flatMap((names) => names.split(' '))];
  const untried = RELEASES.flatMap(({ variables = [] }) => variables).filter((name) => !tried.includes(name));
  // The first is named as Horovod's way to tune, and the second is read by the tests alone.
  expect(untried).toEqual(['HOROVOD_AUTOTUNE', 'SEALRING_FUZZ_SEED']);
});
