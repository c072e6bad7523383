/** Jobs that share a key. One adds 1 and the other 1000, so a sum of 1001 would show that they have mixed. */

import { fork } from 'node:child_process';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { init, readKeyFile } from '../../src/backend/index.js';
import { findJobAt, greetingOf, listen, PURPOSES } from '../../src/backend/links/index.js';
import { acceptLinks, dialLink } from '../../src/backend/links/tls.js';
import { PROTOCOL_VERSION } from '../../src/backend/security/handshake.js';
import { withJobName } from '../../src/launch/job-name.js';
import { newMeeting } from '../rails/meeting.js';
import { canEmulate, withCluster } from '../support/cluster.js';
import { runCli, runCommand, SEALRING } from '../support/command.js';
import { runRanks } from '../support/ranks.js';
import { adding, byHand, bySlurm, byTorchrun, KEY, outcomesOf } from './support.js';

const TAKEN = {
  code: 'ERR_CONFIG',
  message: expect.stringMatching(/another job (has port \d+|or program has that port)/),
};

describe("a job's name", () => {
  it('is random under either launcher, unless a flag, the variable or the option gives one', async () => {
    const nameOf = async (flags: string, env = {}, options = {}) => {
      const result = await runCli(['run', '-np', '2', ...flags.split(' '), ...adding(1, options)], { env });
      const [first, second] = outcomesOf(result);
      expect([first?.sum, second], result.stderr).toEqual([2, first]);
      return first.job;
    };
    const [direct, mpi, ...chosen] = await Promise.all([
      nameOf('--gloo'),
      nameOf('--mpi'),
      nameOf("--mpi --job=größe/$1'", { SEALRING_JOB: 'variable' }),
      nameOf('--gloo', { SEALRING_JOB: 'variable' }),
      nameOf('--gloo --job flag', {}, { job: 'the option' }),
    ]);
    expect(`${direct} ${mpi}`).toMatch(/^([0-9a-f]{12}) (?!\1)[0-9a-f]{12}$/);
    expect(chosen).toEqual(["größe/$1'", 'variable', 'the option']);
  });

  it("is not passed on from a launcher's own job, and is left for --join to learn", () => {
    const named = (env, elastic?) =>
      withJobName({ command: ['a'], placement: { kind: 'local', ranks: 1 }, env, elastic }).env;
    const inner = named({ SEALRING_JOB: 'outer', SEALRING_LAUNCH: 'outer' });
    expect(inner.SEALRING_JOB).toBe(inner.SEALRING_LAUNCH);
    expect(inner.SEALRING_JOB).not.toBe('outer');
    expect(Object.values(named({}, { join: 'a:1' }))).toEqual([undefined, undefined]);
  });

  it('is `unnamed` by default, and must be fit to print', async () => {
    const world = await init();
    expect(world.info.job).toBe('unnamed');
    await world.close();
    for (const job of ['', ' a', 'a\nb', 'a'.repeat(201)]) await expect(init({ job })).rejects.toThrow(RangeError);
    await expect(init({ job: 7 })).rejects.toThrow(TypeError);
    expect((await runCli(['run', '--job', '', 'true'])).stderr).toMatch(/--job .* a name of 1 to 200/);
  });

  it('must agree under MPI', async () => {
    const rank = (job: string) => ['-np', '1', ...adding(1, { job })];
    const mpirun = ['mpirun', '--allow-run-as-root', '--oversubscribe'];
    const [outcome] = outcomesOf(await runCommand([...mpirun, ...rank('a'), ':', ...rank('b')]));
    expect(outcome).toEqual({ code: 'ERR_AUTH', message: expect.stringMatching(/rank \d belongs to another job/) });
  });
});

it('two jobs that race for one port fifty times never mix', async () => {
  const ranks = ['a', 'b'].flatMap((job) =>
    [0, 1].map((rank) => ({ job, rank, number: job === 'a' ? 1 : 1000, child: fork('test/ranks/job-sum.js') })),
  );
  onTestFinished(() => ranks.forEach(({ child }) => void child.kill()));
  const ask = async ({ child }, order) => child.send(order) && (await once(child, 'message'))[0];
  const winners = new Set();
  for (let race = 0; race < 50; race++) {
    const options = { ...newMeeting().options, size: 2, logLevel: 'error' };
    const starting = [...ranks.slice(race % 4), ...ranks.slice(0, race % 4)];
    const outcomes = await Promise.all(
      starting.map((each) =>
        ask(each, { number: each.number, options: { ...options, job: each.job, rank: each.rank } }),
      ),
    );
    const winner = outcomes.find(({ sum }) => sum).job;
    winners.add(winner);
    expect(outcomes).toEqual(starting.map(({ job, number }) => (job === winner ? { job, sum: 2 * number } : TAKEN)));
    await Promise.all(ranks.map((each) => ask(each, 'close')));
  }
  expect(winners.size).toBe(2);
});

describe('a rank of another job', () => {
  it.each([
    ['another name', 'old', /it is 'new', and this rank is of 'old'/],
    ['no name', undefined, /it is 'new', and this rank is of 'unnamed'/],
    ['a name that differs in case', 'New', /this rank is of 'New'/],
  ])('with %s is refused, and leaves the seat free', async (_, job, message) => {
    const options = { ...newMeeting().options, size: 2 };
    const first = init({ ...options, job: 'new', rank: 0 });
    await expect(init({ ...options, job, rank: 1 })).rejects.toThrow(message);
    const worlds = await Promise.all([first, init({ ...options, job: 'new', rank: 1 })]);
    const sums = await Promise.all(worlds.map((world) => world.allreduce(Int32Array.of(1), { op: 'sum' })));
    expect(sums.map(([sum]) => sum)).toEqual([2, 2]);
    await Promise.all(worlds.map((world) => world.close()));
  });

  it('gets no link when the network sends it elsewhere after it has found its own job', async () => {
    const [own, other, front] = [newMeeting(), newMeeting(), newMeeting()];
    const start = ({ options }, job, rank) =>
      init({ ...options, keyFile: KEY.SEALRING_KEY_FILE, job, rank, size: 2, startTimeout: 1, logLevel: 'error' });
    // The guest's connections alternate: its enquiry reaches its own job, and its link the other.
    let connections = 0;
    const relay = createServer((socket) => {
      const { port, host } = connections++ % 2 === 0 ? own : other;
      const onward = connect(port, host);
      for (const each of [socket, onward]) each.on('error', () => {});
      socket.pipe(onward).pipe(socket);
    });
    onTestFinished(() => relay.close());
    await once(relay.listen(front.port, front.host), 'listening');
    const outcomes = await Promise.allSettled([start(own, 'a', 0), start(other, 'b', 0), start(front, 'a', 1)]);
    expect(outcomes.map(({ reason }) => reason?.code)).toEqual(Array(3).fill('ERR_TIMEOUT'));
    expect(outcomes[1].reason.message).toMatch(/^rank 1 did not come/);
    expect(connections).toBeGreaterThan(1);
  });
});

describe('a rank of protocol 2', () => {
  const secret = readKeyFile(KEY.SEALRING_KEY_FILE);
  const sendTo = (link, message) => link.send(Buffer.from(JSON.stringify(message)));

  it('is told both versions, as is rank 0', async () => {
    const { options, host, port } = newMeeting();
    const first = init({ ...options, keyFile: KEY.SEALRING_KEY_FILE, rank: 0, size: 2 }).catch((error) => error);
    const link = await vi.waitFor(() => dialLink(host, port, { secret, purpose: 'rendezvous' }, 30), {
      timeout: 30_000,
    });
    sendTo(link, { kind: 'greeting', version: 2, rank: 1, size: 2, host: 'beta', process: 'old' });
    const text = expect.stringMatching(`^rank 1 on beta speaks protocol 2 and rank 0 on .* ${PROTOCOL_VERSION};`);
    const answer = await new Promise((resolve) => link.onMessage((bytes) => resolve(JSON.parse(bytes))));
    expect(answer).toEqual({ kind: 'failure', code: 'ERR_AUTH', text });
    expect(await first).toMatchObject({ code: 'ERR_AUTH', message: text });
  });

  it('is named when it is a member of an elastic job', async () => {
    const { host, port } = newMeeting();
    const listener = listen(port, host);
    const access = { secret, purpose: 'elastic 1', job: { job: 'old', launch: undefined } };
    const stop = acceptLinks(listener, access, {
      onMember() {},
      onEnquiry: (link) => sendTo(link, { type: 'hello', id: 'a' }),
    });
    const dialling = { secret, purpose: PURPOSES.elastic, seconds: 30 };
    await expect(findJobAt({ hosts: [host], port }, dialling, greetingOf(1, 2, {}))).rejects.toThrow(
      new RegExp(`speaks protocol 2 and this rank on .* ${PROTOCOL_VERSION}`),
    );
    stop();
    listener.close();
  });
});

describe.skipIf(!canEmulate)('on two hosts', () => {
  it.each([
    ['names of their own', {}],
    ['one name in the script', { job: 'same' }],
  ])('two launchers with one port and %s get their own sums, or say that the port is taken', (_, options) =>
    withCluster({ hosts: 2 }, async ({ run }) => {
      const launcher = [...SEALRING, ...'run --launcher direct -H n0,n1 --port 7410'.split(' ')];
      const numbers = [1, 1000];
      const jobs = await Promise.all(
        numbers.map((number) => run([...launcher, ...adding(number, options)], { env: KEY })),
      );
      for (const [index, job] of jobs.entries()) {
        if (job.exitCode === 0) expect(outcomesOf(job)).toMatchObject(Array(2).fill({ sum: 2 * numbers[index] }));
        else expect(job.stdout).toMatch(/^(?!.*"sum").*another job/s);
      }
    }),
  );

  const named = { SEALRING_JOB: 'same' };
  it.concurrent.each([
    [
      'torchrun ids',
      byTorchrun(0, { TORCHELASTIC_RUN_ID: 'a' }),
      byTorchrun(1, { TORCHELASTIC_RUN_ID: 'b' }),
      /it is 'a', and this rank is of 'b'/,
    ],
    [
      'Slurm steps that come to one port',
      bySlurm(0, '100.31'),
      bySlurm(1, '101.0'),
      /it is '100.31', and this rank is of '101.0'/,
    ],
    [
      'Slurm steps under one name',
      bySlurm(0, '100.31', named),
      bySlurm(1, '101.0', named),
      /another run, also named 'same'/,
    ],
    ['names given by hand', { ...byHand('n0:7410', 0), ...named }, byHand('n0:7410', 1), /it is 'same'/],
  ])('ranks with different %s never meet', (_, first, second, message) =>
    withCluster({ hosts: 2 }, async ({ run, start }) => {
      const waiting = start(adding(1), { env: first });
      await run('until ss -ltn | grep -q LISTEN; do sleep 0.05; done');
      const [outcome] = outcomesOf(
        await run(adding(1000), { host: 1, env: { ...second, SEALRING_START_TIMEOUT: '2' } }),
      );
      expect(outcome.message).toMatch(message);
      waiting.kill();
      expect((await waiting.result).stdout).toBe('');
    }),
  );
});

it.each(['direct', 'mpi'] as const)(
  'a worker thread under the %s launcher is never silently alone',
  async (launcher) => {
    const args = [newMeeting().options.rendezvous];
    const { exitCode, stderr, reports } = await runRanks('worker-init.js', { layout: '1x2', launcher, args });
    expect(exitCode, stderr).toBe(0);
    const refusal = expect.stringMatching(/^ERR_CONFIG: .* only its main thread can join/);
    expect(reports).toEqual(Array(2).fill({ early: Array(4).fill(refusal), own: 2, late: 1 }));
    expect(stderr.match(/init in a worker thread gives a world of one/g)).toHaveLength(2);
  },
);
