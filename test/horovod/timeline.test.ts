import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, describe, expect, it } from 'vitest';
import { TraceFile } from '../../src/backend/timeline/trace-file.js';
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

  it('aligns clocks that are 1,000 s apart', async () => {
    const path = join(folder, 'skewed.json');
    await runRanks('timeline.js', { layout: '2x1', args: ['skewed'], env: { SEALRING_TIMELINE: path } });
    const [first, second] = readEvents(path).filter(({ name, ph }) => name === 'conv1' && ph === 'e');
    expect(Math.abs(first.ts - second.ts)).toBeLessThan(2e6);
  });

  it('replaces an older timeline, but no other file', () => {
    const [trace, other] = [join(folder, 'twice.json'), join(folder, 'notes.json')];
    for (let run = 0; run < 2; run++) new TraceFile(trace).close();
    expect(readEvents(trace)).toEqual([]);
    writeFileSync(other, '{"mine":1}');
    expect(() => new TraceFile(other)).toThrow(/timeline/);
    expect(readFileSync(other, 'utf8')).toBe('{"mine":1}');
  });

  it('refuses at the start a file that cannot be written', async () => {
    const env = { SEALRING_TIMELINE: '/proc/absent/trace.json' };
    const { exitCode, stderr } = await runRanks('timeline.js', { layout: '2x1', env });
    expect(exitCode).not.toBe(0);
    expect(stderr).toContain('the timeline cannot be written');
  });
});
