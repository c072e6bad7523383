// The studies with real jobs, at sizes that show only that they work. A study fails if any element of a sum is wrong.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseHTML } from 'linkedom';
import { describe, expect, it } from 'vitest';
import { readResult } from '../../src/bench/results/files.js';
import { CONTESTANTS } from '../../src/bench/studies/contestants.js';
import { scratchFolder } from '../launch/fixtures.js';
import { canEmulate } from '../support/cluster.js';
import { ROOT, runCli, runCommand } from '../support/command.js';
import { writeImages } from '../support/images.js';

const root = scratchFolder();
const docs = join(root, 'docs');
const results = join(docs, 'results');
mkdirSync(results, { recursive: true });

async function study(line: string, name = line.split(' ')[0]) {
  const args = ['bench', ...line.split(' '), '--json', '-o', `${name}.json`];
  const { exitCode, stdout, stderr } = await runCli(args, { cwd: results, timeout: 110_000 });
  expect(exitCode, stderr).toBe(0);
  return JSON.parse(stdout);
}

describe.skipIf(!canEmulate)('on emulated hosts', { timeout: 120_000 }, () => {
  it('the ratios time every contestant that is installed, and record the terms', async () => {
    const peers = ['wireguard', 'papers', 'mpirun', 'tcp'];
    const { rows, terms, passed } = await study(
      `ratios --rows large --sizes 4M --rounds 1 --congestion cubic --with ${peers}`,
    );
    const expected = ['sealring', 'sealringMpi', 'openmpi', 'mpich', ...peers].filter(
      (who) => !CONTESTANTS[who].missing?.(),
    );
    expect(expected.filter((who) => rows[0][who] > 0)).toEqual(expected);
    expect(terms).toMatchObject({
      'Congestion control': 'cubic',
      'Hosts × ranks, links': '2×1, unshaped',
      Allocator: expect.stringContaining('MALLOC_MMAP_MAX_=0'),
      Sealring: expect.stringMatching(/^aes-256-gcm .* on (tcp:)?rail0/),
      'Open MPI': expect.stringContaining('--bind-to none'),
    });
    expect(passed).toBe(true);
  });

  it('the ratios check the results of every other collective, ours and MPI’s', async () => {
    const calls = ['allgather', 'reduce-scatter', 'alltoall'];
    const rowNames = ['2x1-broadcast', ...calls.map((call) => `2x2-${call}`)];
    const flags = '--sizes 1000004 --rounds 1 --congestion cubic --launchers direct --baselines openmpi --with none';
    const { rows, passed } = await study(`ratios --rows ${rowNames} ${flags}`, 'others');
    expect(rows.filter((row) => row.sealring > 0 && row.openmpi > 0).map((row) => row.collective)).toEqual([
      'broadcast',
      ...calls,
    ]);
    expect(passed).toBe(true);
  });

  it('a slow call is a result, not a failure', async () => {
    // No machine moves four bytes in the 16 ns that these rails need for them.
    const { rows } = await study('line-rate --links 1gbit,1gbit --size 4 --no-peers --rounds 1');
    expect(rows.map((row) => [row.collective, row.share < 0.1])).toEqual([
      ['allreduce', true],
      ['allgather', true],
    ]);
  });

  it('a study that is stopped keeps its part, beside the last whole result', async () => {
    const [whole, part] = ['stopped.json', 'stopped.unfinished.json'].map((name) => join(root, name));
    copyFileSync(join(results, 'line-rate.json'), whole);
    // The second link would need minutes.
    const line = 'bench line-rate --links 1gbit 100kbit --size 1M --no-peers --rounds 1 -o';
    const child = spawn(process.execPath, [join(ROOT, 'dist/cli/main.js'), ...line.split(' '), whole], {
      stdio: 'ignore',
    });
    const ended = once(child, 'exit');
    await expect
      .poll(() => existsSync(part), { timeout: 100_000 })
      .toBe(true)
      .finally(() => child.kill('SIGINT'));
    expect((await ended)[0]).not.toBe(0);
    expect(readResult(part)).toMatchObject({
      rows: [{ rails: '1 Gbit/s' }, {}],
      notes: [expect.stringMatching(/stopped/)],
    });
    expect(readFileSync(whole, 'utf8')).toBe(readFileSync(join(results, 'line-rate.json'), 'utf8'));
  });

  it('one model takes steps with each algorithm on one and two rails', async () => {
    const { rows } = await study(
      'resnets --models resnet8 --image-size 8 --layout 3x1 --algorithms ml-rs,ml-ring --steps 1',
    );
    expect(rows.map((row) => `${row.algorithm} ${row.rails} ${row.imagesPerSecond > 0}`)).toEqual(
      ['ml-rs 1', 'ml-ring 1', 'ml-rs 2', 'ml-ring 2'].map((name) => `${name} true`),
    );
  });

  it('a run is tested on its way, and not only at its end', async () => {
    writeImages(join(docs, 'images'), 1024);
    const { rows } = await study(
      'time-to-accuracy --model resnet8 --data ../images --methods int8 --epochs 4 --test-every 2 --rate 1gbit --latency 1ms',
    );
    expect(rows.map((row) => row.step)).toEqual(Array.from({ length: 16 }, (_, index) => 2 * index + 2));
    expect(rows.map((row) => row.seconds)).toEqual(rows.map((row) => row.seconds).sort((a, b) => a - b));
    expect(rows.at(-2).accuracy - rows[0].accuracy).toBeGreaterThan(0.2);
  });

  it("the results above become the manual's charts and tables, unless they hold a path", async () => {
    const draw = () => runCommand([process.execPath, 'scripts/draw-figures.mjs', root]);
    const page = join(docs, 'benchmarks.md');
    copyFileSync(join(ROOT, 'docs/benchmarks.md'), page);
    expect(await draw()).toMatchObject({ exitCode: 0 });
    const filled = readFileSync(page, 'utf8');
    expect(filled).toMatch(/\| 2×1, unshaped \| allreduce, 4 MiB \| \d.*\]\(ratios.svg\).*Seconds to 88 %.*## Method/s);
    const dotsIn = (name: string) =>
      parseHTML(readFileSync(join(docs, name), 'utf8')).document.querySelectorAll('circle').length;
    expect([dotsIn('ratios.svg'), dotsIn('accuracy-time.svg')]).toEqual([1, 16]);

    const text = readFileSync(join(results, 'ratios.json'), 'utf8');
    writeFileSync(join(results, 'ratios.json'), text.replace('-o ratios.json', '-o /home/me/ratios.json'));
    expect(await draw()).toMatchObject({
      exitCode: 1,
      stderr: expect.stringContaining('holds "/home/me/ratios.json"'),
    });
  });
});
