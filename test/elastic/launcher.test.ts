/** `sealring run` with the elastic flags. It runs on an emulated host, and reaches the others through their `ssh`. */

import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { discoverHosts, parseDiscovered } from '../../src/launch/elastic/discovery.js';
import { Rests } from '../../src/launch/elastic/rests.js';
import { canEmulate } from '../support/cluster.js';
import { runCli, SEALRING, startCommand } from '../support/command.js';
import { type Job, withJob } from './job.js';
import { run, startedOn } from './launching.js';

const isAlive = async (job: Job, { pid }) =>
  (await job.run(0, `grep -s '^State:.[^Z]' /proc/${pid}/status || true`)) !== '';

describe.skipIf(!canEmulate).concurrent('the elastic launcher', { timeout: 240_000 }, () => {
  it('exits 0 after a kill, a --join and a freeze, and leaves no rank behind', () =>
    withJob(4, { SEALRING_HEARTBEAT_TIMEOUT: 2 }, async (job) => {
      const launcher = run(job, 0, '-H n0,n1,n2 --min-np 2 --port 7300');
      const [a, b, c] = await Promise.all(['n0', 'n1', 'n2'].map((host) => startedOn(job, host)));
      await job.together([a, b, c]);
      await job.signal(a, 'KILL');
      await job.together([b, c]);
      const joiner = run(job, 3, '--join n2:7300');
      const d = await startedOn(job, 'n3');
      await job.together([b, c, d]);
      await job.signal(b, 'STOP');
      await job.together([c, d]);
      job.finish();
      expect(await launcher.ended).toMatchObject({ status: 0 });
      expect(await joiner.ended).toMatchObject({ status: 0 });
      expect(await isAlive(job, b)).toBe(false);
      expect(job.events.filter(({ event }) => event === 'started')).toHaveLength(4);
    }));

  it('gives up when one of two ranks stays frozen, since the other is no majority', () =>
    withJob(2, { SEALRING_HEARTBEAT_TIMEOUT: 2 }, async (job) => {
      const launcher = run(job, 0, '-H n0,n1 --min-np 1 --elastic-timeout 6');
      const [a, b] = await Promise.all(['n0', 'n1'].map((host) => startedOn(job, host)));
      await job.together([a, b]);
      await job.signal(b, 'STOP');
      const complaint = expect.stringMatching(/gave up after 6 s of waiting for rank 1 on n1/);
      expect(await launcher.ended).toEqual({ status: 1, stderr: complaint });
      expect(await isAlive(job, b)).toBe(false);
    }));

  it('follows a discovery script, rests a failing host ever longer, and does not retry an error', () =>
    withJob(3, {}, async (job) => {
      const list = (text: string) => job.run(0, `cd ${job.folder} && printf '${text}' >next && mv next hosts`);
      const script = join(job.folder, 'discover.sh');
      writeFileSync(script, `#!/bin/sh\ncat ${job.folder}/hosts\n`, { mode: 0o700 });
      await list('n1:1\n');
      const flags = `-np 2 --min-np 1 --max-num-proc 2 --host-discovery-script ${script} --blacklist-cooldown-range 0.2 60`;
      const launcher = run(job, 0, flags, { SEALRING_KEY_FILE: '' });
      await job.logs(/to list more hosts: the job needs 2 slots to start, and has 1/);
      await list('n1:1\nn2:4\n');
      const a = await startedOn(job, 'n1');
      for (const [nth, rest] of ['0.2', '0.4'].entries()) {
        const b = await startedOn(job, 'n2', nth);
        await job.together([a, b]);
        await job.signal(b, 'KILL');
        await job.logs(new RegExp(`on n2 was killed by SIGKILL; n2 rests for ${rest} s`));
      }
      const b = await startedOn(job, 'n2', 2);
      await job.together([a, b]);

      await list('n1:many\n');
      await job.logs(/line 1 of the output of .*; keeping the hosts that it listed last/);
      await list('n2:1\nn0:1\n');
      await job.logs(/rank 0 on n1 left on notice/);
      const c = await startedOn(job, 'n0');
      await job.together([b, c]);
      await job.order(c, 'exit call');
      expect(await launcher.ended).toEqual({ status: 3, stderr: expect.stringMatching(/on n0 exited with code 3/) });
      expect(job.events.filter(({ event }) => event === 'started')).toHaveLength(5);
    }));
});

describe.concurrent('on this machine', () => {
  it('examples/elastic.js finds the line though rank 0 is killed', async () => {
    const example = [process.execPath, 'examples/elastic.js', '15'];
    const job = startCommand([...SEALRING, 'run', '-np', '2', '--min-np', '1', ...example]);
    process.kill(Number((await job.waitFor(/process (\d+) is rank 0 of 2/))[1]), 'SIGKILL');
    const { exitCode, stdout, stderr } = await job.result;
    expect(exitCode, stderr).toBe(0);
    expect(stdout).toMatch(/weights 2.000,-3.000,0.500 after [01] changes/);
    expect(stdout).toMatch(/is rank 0 of 1/);
  });

  it('ends its ranks when it is ended', async () => {
    const job = startCommand([...SEALRING, 'run', '--min-np', '1', process.execPath, 'examples/elastic.js']);
    const pid = Number((await job.waitFor(/process (\d+) is rank 0/))[1]);
    job.kill('SIGTERM');
    expect((await job.result).exitCode).toBe(143);
    expect(() => process.kill(pid, 0)).toThrow(/ESRCH/);
  });

  it.each([
    ['-np 2 --min-np 1 sh -c false', /process \[\d\] exited with/],
    ['-np 2 --min-np 3 true', /--min-np 3 is more than -np 2/],
    ['-np 2 --min-np 1 --launcher mpi true', /MPI ends a whole job when it loses one rank/],
  ])('fails for %s', async (flags, complaint) => {
    const { exitCode, stderr } = await runCli(['run', ...flags.split(' ')]);
    expect(stderr).toMatch(complaint);
    expect(exitCode).not.toBe(0);
  });
});

describe("a discovery script's output", () => {
  it('is read as a host file is, but may be empty and counts a repeated host once', () => {
    const text = '\ufeff# spot\r\na:2\r\n\r\n b slots=3 \r\nc\r\na:2\r\nfd00::1\r\n[fd00::2]:1';
    const slots = { a: 2, b: 3, c: 4, 'fd00::1': 4, 'fd00::2': 1 };
    const hosts = Object.entries(slots).map(([name, slots]) => ({ name, slots }));
    for (const encoding of ['utf8', 'utf16le'] as const) {
      expect(parseDiscovered(Buffer.from(text, encoding), 'x', 4)).toEqual(hosts);
    }
    expect(parseDiscovered(Buffer.from('\n'), 'x')).toEqual([]);
    expect(() => parseDiscovered(Buffer.from('a\n-oProxyCommand=x'), 'x')).toThrow(/line 2 of the output of x/);
  });

  it('comes from a file of any name or from a shell line, whose failure is named', async () => {
    const cwd = mkdtempSync(join(tmpdir(), 'sealring-discovery-'));
    onTestFinished(() => rmSync(cwd, { recursive: true }));
    writeFileSync(join(cwd, "my $hosts'.sh"), 'echo a:2', { mode: 0o700 });
    writeFileSync(join(cwd, 'plain.sh'), 'echo a:2');
    const discover = (script: string) => discoverHosts({ script, startingRanks: 1 }, { env: process.env, cwd });
    for (const script of ["my $hosts'.sh", 'sh plain.sh'])
      expect(await discover(script)).toEqual([{ name: 'a', slots: 2 }]);
    await expect(discover('plain.sh')).rejects.toThrow(/plain.sh exited with status 126: .*Permission denied/);
  });
});

it('rests a host for twice as long each time, up to a limit, and forgives one that has worked for long', () => {
  let now = 0;
  const rests = new Rests([5, 30], () => now);
  const failAfter = (seconds: number) => {
    now += seconds;
    return rests.noteFailure('a');
  };
  expect([0, 1, 5, 10, 20, 30, 100].map(failAfter)).toEqual([5, undefined, 10, 20, 30, 30, 5]);
  expect([rests.isResting('a'), rests.isResting('b')]).toEqual([true, false]);
});
