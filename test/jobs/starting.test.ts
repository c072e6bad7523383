/** Finding rank 0 under schedulers, and what a start says when it cannot. The cases mostly wait, so they run together. */

import { describe, expect, it, vi } from 'vitest';
import { canEmulate, type TestCluster, withCluster } from '../support/cluster.js';
import { startCommand } from '../support/command.js';
import { adding, byHand, bySlurm, byTorchrun, outcomesOf } from './support.js';

vi.setConfig({ maxConcurrency: 8 });

const sumOn = async ({ run }: TestCluster, host: number, env, number = 1) => {
  const result = await run(adding(number), { host, env });
  return outcomesOf(result)[0] ?? result.stderr;
};

/** Stands in for another program on n0, such as torchrun's store. */
async function occupy({ start }: TestCluster, ports: number[], answer = '') {
  const serve = `net.createServer((socket) => ${answer ? `socket.end('${answer}')` : 'socket'}.on('error', () => {}))`;
  const script = `Promise.all([${ports}].map((port) => events.once(${serve}.listen(port), 'listening'))).then(() => console.log('up'))`;
  const program = start([process.execPath, '-e', script]);
  program.result.catch(() => {});
  await program.waitFor(/up/);
}

describe.skipIf(!canEmulate).concurrent('a start', () => {
  it('says after 10 s for whom it waits, and goes on when they come', () =>
    withCluster({ hosts: 2 }, async (cluster) => {
      const step = { SLURM_STEP_NUM_TASKS: '4' };
      const started = performance.now();
      const task = (task: number) => cluster.start(adding(1), { host: task % 2, env: bySlurm(task, '7.0', step) });
      const [first, third] = [task(0), task(2)];
      const lost = cluster.start(adding(1), { host: 1, env: byHand('n0:7410', 1) });
      const local = cluster.start(adding(1), { env: byHand('localhost:7411', 0) });
      await first.waitFor(
        /rank 0 is waiting for ranks 1, 3 at port 20217 of n0; each of the 4 tasks .* interactive shell/,
      );
      expect(performance.now() - started).toBeGreaterThan(10_000);
      await third.waitFor(/rank 2 on n0 is waiting for ranks 1, 3/);
      await lost.waitFor(/rank 1 on n1 is waiting for rank 0 at port 7410 of n0: nothing listens there/);
      await local.waitFor(/waiting for rank 1 .*; it listens on loopback alone/);
      const tasks = await Promise.all([first, task(1), third, task(3)].map(({ result }) => result));
      expect(tasks.flatMap(outcomesOf)).toEqual(Array(4).fill({ sum: 4, job: '7.0' }));
    }));

  it('says so under MPI too', async () => {
    const mpirun = ['mpirun', '--allow-run-as-root', '--oversubscribe'];
    const job = startCommand([...mpirun, '-np', '1', ...adding(1), ':', '-np', '1', 'sleep', '60']);
    await job.waitFor(/MPI is waiting for the rest of its 2 ranks/);
    job.kill();
    expect((await job.result).stdout).not.toMatch(/sum/);
  });

  it.each(['localhost', '127.0.0.1', '0.0.0.0'])('works with MASTER_ADDR=%s on rank 0 alone', (MASTER_ADDR) =>
    withCluster({ hosts: 2 }, async (cluster) => {
      const sums = await Promise.all([
        sumOn(cluster, 0, byTorchrun(0, { MASTER_ADDR })),
        sumOn(cluster, 1, byTorchrun(1)),
      ]);
      expect(sums).toMatchObject([{ sum: 2 }, { sum: 2 }]);
    }),
  );

  it.each([
    ['next to each other', [29500, 29501], 'none', [], ['torchrun-29500', 'torchrun-29501']],
    ['that lead to one port, with one id', [29500, 38500], '100', [], ['100', '100']],
    ['whose first choices another program has', [29400, 29401], 'x', [22400, 22401], ['x', 'x']],
  ])('works for two torchrun jobs on ports %s', (_, ports, id, taken, names) =>
    withCluster({ hosts: 2 }, async (cluster) => {
      await occupy(cluster, [...ports, ...taken]);
      const agent = { TORCHELASTIC_RUN_ID: id, TORCHELASTIC_USE_AGENT_STORE: 'True' };
      const jobs = ports.flatMap((port, job) =>
        [0, 1].map((rank) =>
          sumOn(cluster, rank, byTorchrun(rank, { ...agent, MASTER_PORT: String(port) }), 1000 ** job),
        ),
      );
      expect(await Promise.all(jobs)).toEqual(
        names.flatMap((job, index) => Array(2).fill({ job, sum: 2 * 1000 ** index })),
      );
    }),
  );

  it.each([
    ['the last host', 'n[0-2]', {}],
    ['a host of a second part, after many that are unknown', 'n0,gone[01-20],n2', { SEALRING_PORT: '7410' }],
    ['a host of an arbitrary distribution', 'n1,n0,n2,n0', {}],
  ])("finds Slurm's task 0 on %s", (_, SLURM_STEP_NODELIST, more) =>
    withCluster({ hosts: 3 }, async (cluster) => {
      const task = (task: number) => bySlurm(task, '5.1', { SLURM_STEP_NODELIST, ...more });
      const sums = await Promise.all([sumOn(cluster, 2, task(0)), sumOn(cluster, 0, task(1))]);
      expect(sums).toEqual(Array(2).fill({ sum: 2, job: '5.1' }));
    }),
  );

  it('works for two Slurm steps whose ids lead to one port', () =>
    withCluster({ hosts: 2 }, async (cluster) => {
      const steps = ['100.31', '101.0'].flatMap((id, step) =>
        [0, 1].map((task) => sumOn(cluster, task, bySlurm(task, id), 1000 ** step)),
      );
      expect((await Promise.all(steps)).map(({ sum }) => sum)).toEqual([2, 2, 2000, 2000]);
    }));

  it('blames a firewall only when nothing else explains the failure', () =>
    withCluster({ hosts: 2 }, async (cluster) => {
      await Promise.all([occupy(cluster, [7001]), occupy(cluster, [7002], 'HTTP/1.1 400 Bad Request')]);
      const rules =
        'add table ip t; add chain ip t c { type filter hook input priority 0; }; add rule ip t c tcp dport 7003 drop';
      expect((await cluster.run(['nft', rules])).exitCode).toBe(0);
      const explanations = {
        'n0:7000': /nothing listens there, so rank 0 has not started/,
        'localhost:7000': /on another host, which loopback cannot reach/,
        'n0:7001': /takes connections but does not answer/,
        'n0:7002': /another program has that port/,
        'nowhere.invalid:7000': /name cannot be resolved/,
        '10.78.0.1:7000': /no route/,
        'n0:7003': /a firewall drops the port/,
      };
      for (const [address, explanation] of Object.entries(explanations)) {
        const { message } = await sumOn(cluster, 1, { ...byHand(address, 1), SEALRING_START_TIMEOUT: '1' });
        expect(message).toMatch(explanation);
        expect(message.includes('firewall')).toBe(address === 'n0:7003');
      }
      expect((await sumOn(cluster, 0, byHand('n0:7002', 0))).message).toMatch(/another job or program has that port/);
    }));
});
