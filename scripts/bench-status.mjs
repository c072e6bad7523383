// node scripts/bench-status.mjs [counters] [answer] [--before FOLDER] [--rounds 9] [--ranks 64]
// `counters` compares an allreduce of 4 bytes with that of another built checkout, such as one from before the core
// counted calls. `answer` times the whole `sealring status` command on a job of many ranks, four to a pretend host.
import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs, promisify } from 'node:util';
import { median } from '../dist/bench/statistics.js';
import { launch } from '../dist/launch/index.js';

const HERE = fileURLToPath(new URL('..', import.meta.url));
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    before: { type: 'string' },
    rounds: { type: 'string', default: '9' },
    ranks: { type: 'string', default: '64' },
  },
});
const ROUNDS = Number(values.rounds);
const env = { SEALRING_STATUS_DIR: mkdtempSync(join(tmpdir(), 'sealring-bench-')) };
const spread = (samples) =>
  `${median(samples).toFixed(3)} (${Math.min(...samples).toFixed(3)} to ${Math.max(...samples).toFixed(3)})`;

async function runRanks(checkout, task, placement, { onText, signal } = {}) {
  const command = [
    process.execPath,
    join(HERE, 'scripts/bench-status-rank.js'),
    resolve(checkout, 'dist/index.js'),
    task,
  ];
  let output = '';
  const onOutput = (_, chunk) => {
    output += chunk;
    onText?.(output);
  };
  const { exitCode } = await launch({
    command,
    placement,
    launcher: 'direct',
    startTimeout: 300,
    env,
    onOutput,
    signal,
  });
  if (exitCode !== 0 && !signal?.aborted) throw new Error(output);
  return output;
}

async function counters() {
  if (!values.before) throw new Error('counters needs --before FOLDER');
  for (const [name, placement] of [
    ['one host', { kind: 'local', ranks: 2 }],
    ['two pretend hosts', { kind: 'pretend', hostOfRank: [0, 1] }],
  ]) {
    const [before, now] = [[], []];
    for (let round = 0; round < ROUNDS; round++) {
      const turns = [
        [values.before, before],
        [HERE, now],
      ];
      for (const [checkout, times] of round % 2 ? turns.reverse() : turns)
        times.push(1e6 * /^seconds (.*)$/m.exec(await runRanks(checkout, 'time', placement))[1]);
    }
    const ratios = now.map((time, round) => time / before[round]);
    console.log(
      `4 bytes, 2 ranks on ${name}: ${spread(before)} µs before, ${spread(now)} µs now; ratio ${spread(ratios)}`,
    );
  }
}

async function answer() {
  const hostOfRank = Array.from({ length: Number(values.ranks) }, (_, rank) => rank >> 2);
  const stop = new AbortController();
  let job;
  await new Promise((ready, failed) => {
    const onText = (text) => text.includes('serving') && ready();
    job = runRanks(HERE, 'serve', { kind: 'pretend', hostOfRank }, { onText, signal: stop.signal }).catch(failed);
  });
  try {
    const seconds = [];
    for (let round = 0; round < ROUNDS; round++) {
      const started = performance.now();
      const command = [join(HERE, 'dist/cli/main.js'), 'status', '--json'];
      const options = { env: { ...process.env, ...env }, maxBuffer: 2 ** 28 };
      const { stdout } = await promisify(execFile)(process.execPath, command, options);
      seconds.push((performance.now() - started) / 1000);
      const answers = JSON.parse(stdout).jobs[0].ranks.filter(({ state }) => state === 'running').length;
      if (answers !== hostOfRank.length) throw new Error(`only ${answers} ranks answered`);
    }
    console.log(
      `status for ${hostOfRank.length} ranks: ${spread(seconds)} s; the first took ${seconds[0].toFixed(3)} s`,
    );
  } finally {
    stop.abort('SIGTERM');
    await job;
  }
}

const STUDIES = { counters, answer };
try {
  for (const name of positionals.length > 0 ? positionals : ['answer']) await STUDIES[name]();
} finally {
  rmSync(env.SEALRING_STATUS_DIR, { recursive: true });
}
