// Measures what the helper process costs a C program: its start, its memory, and calls whose length keeps changing.
//   node scripts/measure-door.mjs
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { median } from '../dist/bench/statistics.js';
import { JobRunner } from '../dist/bench/studies/job-runner.js';
import { locatePart } from '../dist/setup/addon-path.js';
import { NATIVE } from '../dist/setup/variant.js';
import { PACKAGE_ROOT } from '../dist/setup/workspace.js';

const JOBS = 5;
const TESTBEDS = { '2×1': { hostOfRank: [0, 1], tcp: 'cubic' }, '1×2': { hostOfRank: [0, 0] } };

await JobRunner.use(console.error, async (runner) => {
  const program = join(runner.folder, 'rank');
  const source = join(PACKAGE_ROOT, 'scripts/measure-door.c');
  execFileSync('cc', ['-O2', `-I${NATIVE}`, source, locatePart('library'), '-o', program]);
  for (const [layout, testbed] of Object.entries(TESTBEDS)) {
    let output = '';
    for (let job = 0; job < JOBS; job++) {
      output += await runner.launch(testbed, [program, join(PACKAGE_ROOT, 'dist/helper/main.js')]);
    }
    const figure = (name) => median(output.match(new RegExp(`(?<=^${name} +)\\S+`, 'gm')).map(Number));
    const [repeated, changing] = ['repeated', 'changing'].map((name) => 1e6 * figure(name));
    const [residentMiB, privateMiB] = ['Rss:', 'Anonymous:'].map((name) => figure(name) / 1024);
    const microseconds = { repeated, changing, ratio: changing / repeated };
    console.log(JSON.stringify({ layout, startSeconds: figure('start'), residentMiB, privateMiB, microseconds }));
  }
});
