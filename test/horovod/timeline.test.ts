import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, describe, expect, it } from 'vitest';
import { stage } from '../status/jobs.js';
import { ROOT, runCommand, SEALRING, startCommand } from '../support/command.js';
import { runRanks } from '../support/ranks.js';

interface TraceEvent {
  ph: string;
  name: string;
  pid: number;
  ts: number;
  dur: number;
}

const folder = mkdtempSync(join(tmpdir(), 'sealring-timeline-'));
const readEvents = (path: string): TraceEvent[] => JSON.parse(readFileSync(path, 'utf8')).traceEvents;
afterAll(() => rmSync(folder, { recursive: true }));

const SCRIPT = [process.execPath, join(ROOT, 'test/ranks/timeline.js')];
const SKEWED = ['unshare', '--user', '--map-current-user', '--time', '--monotonic', '1000', '--fork'];
const canSkew = (await runCommand([...SKEWED, 'true'])).exitCode === 0;

describe('the timeline', () => {
  it.each(['close', 'exit'])('holds all ranks on one clock after %s', async (ending) => {
    const path = join(folder, `${ending}.json`);
    const { exitCode, stderr } = await runRanks('timeline.js', {
      layout: '2x2',
      args: [ending],
      env: { SEALRING_TIMELINE: path },
    });
    expect(exitCode, stderr).toBe(0);
    const events = readEvents(path);
    const names = new Set(events.map(({ name }) => name));
    for (const name of ['shared memory', 'seal', 'open', 'reduce']) expect(names).toContain(name);
    expect([...names].join()).toContain('send on rail');
    for (const rank of [0, 1, 2, 3]) {
      const own = events.filter(({ pid }) => pid === rank).map(({ name }) => name);
      expect(own).toEqual(expect.arrayContaining(['negotiation', 'conv1', '</script>"\n']));
      expect(own.filter((name) => name === 'allreduce of float32')).toHaveLength(202);
    }
    // No rank leaves a barrier before all have entered it. The slack is for round trips on a busy machine.
    const barriers = events.filter(({ name }) => name === 'barrier');
    expect(barriers).toHaveLength(4);
    expect(Math.max(...barriers.map(({ ts }) => ts))).toBeLessThan(
      Math.min(...barriers.map(({ ts, dur }) => ts + dur)) + 50_000,
    );
  });

  it.skipIf(!canSkew)('aligns clocks that are 1,000 s apart', async () => {
    const path = join(folder, 'skewed.json');
    await runRanks('timeline.js', {
      layout: '2x1',
      launcher: 'direct',
      commandOfRank: { 1: [...SKEWED, ...SCRIPT] },
      env: { SEALRING_TIMELINE: path },
    });
    const [first, second] = readEvents(path).filter(({ name, ph }) => name === 'conv1' && ph === 'e');
    expect(Math.abs(first.ts - second.ts)).toBeLessThan(2e6);
  });

  it('replaces an older timeline, but no other file', async () => {
    const [trace, other] = [join(folder, 'twice.json'), join(folder, 'notes.json')];
    const record = (path: string) => runCommand(SCRIPT, { env: { SEALRING_TIMELINE: path } });
    for (let run = 0; run < 2; run++) expect(await record(trace)).toMatchObject({ exitCode: 0 });
    expect(readEvents(trace).filter(({ name }) => name === 'barrier')).toHaveLength(1);
    writeFileSync(other, '{"mine":1}');
    expect((await record(other)).stderr).toMatch(/the timeline cannot be written/);
    expect(readFileSync(other, 'utf8')).toBe('{"mine":1}');
  });

  it.each(['a time-out', 'SIGTERM'])('is whole after %s, with the call that hung', async (ending) => {
    const path = join(folder, `${ending}.json`);
    const { env, job, setFault, remove } = stage();
    const flags = ['-np', '3', '--timeline-filename', path, '--timeout', ending === 'SIGTERM' ? '600' : '2'];
    const running = startCommand([...SEALRING, 'run', '--launcher', 'direct', ...flags, ...job()], { env });
    const ranksWith = (label: string) =>
      [
        ...new Set(
          readEvents(path)
            .filter(({ name }) => name === label)
            .map(({ pid }) => pid),
        ),
      ].sort();
    const hung = `allreduce of float32 (${ending === 'SIGTERM' ? 'still waiting' : 'failed'})`;
    try {
      await running.waitFor(/running/);
      setFault('hung 0');
      await expect.poll(() => ranksWith(hung), { timeout: 20_000 }).toEqual([1, 2]);
    } finally {
      running.kill();
      await running.result.finally(remove);
    }
    expect(ranksWith(hung)).toEqual([1, 2]);
    expect(ranksWith('allreduce of float32')).toEqual([0, 1, 2]);
  });

  it.each(['killed', 'throwing'])('has the survivors of a rank that is %s', async (fate) => {
    const env = { SEALRING_TIMELINE: join(folder, `${fate}.json`) };
    await runRanks('guard-failure.js', { layout: '2+1', args: [fate], launcher: 'direct', env });
    const failed = readEvents(env.SEALRING_TIMELINE).filter(({ name }) => name.endsWith('(failed)'));
    expect(failed.map(({ pid }) => pid)).toEqual(expect.arrayContaining([0, 2]));
  });

  it('refuses at the start a file that cannot be written', async () => {
    const env = { SEALRING_TIMELINE: '/proc/absent/trace.json' };
    const { exitCode, stderr } = await runRanks('timeline.js', { layout: '2x1', env });
    expect(exitCode).not.toBe(0);
    expect(stderr).toContain('the timeline cannot be written');
  });
});
