// What a shell does to a job: Ctrl-Z, bg and fg, and hanging up.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { join as shellLine } from 'shlex';
import { describe, expect, it, onTestFinished } from 'vitest';
import { ROOT, SEALRING, startCommand } from '../support/command.js';
import { LAUNCHERS, launcherVariables, lines, scratchFolder } from './fixtures.js';

const folder = scratchFolder();
const PATIENCE = { timeout: 30_000 };

const isStopped = (pid: string) => /^State:\s*T/m.test(readFileSync(`/proc/${pid}/status`, 'utf8'));

/** An interactive bash on a terminal of its own. */
function openTerminal(env) {
  const terminal = spawn('script', ['-qefc', 'exec bash --norc -i', '/dev/null'], {
    cwd: ROOT,
    env: { ...process.env, ...env, HISTFILE: '/dev/null', TERM: 'dumb', SHELL: '/bin/sh' },
  });
  const closed = once(terminal, 'close');
  let screen = '';
  terminal.stdout.setEncoding('utf8').on('data', (text) => {
    screen += text;
  });
  const hangUp = () => terminal.kill('SIGKILL') && closed;
  onTestFinished(async () => void (await hangUp()));
  return {
    hangUp,
    type: (text: string) => terminal.stdin.write(text),
    async shows(pattern: RegExp) {
      await expect.poll(() => screen, PATIENCE).toMatch(pattern);
      return pattern.exec(screen) as string[];
    },
  };
}

describe.each(LAUNCHERS)('under %s', (launcher) => {
  const env = launcherVariables(launcher);

  it('stops the ranks at Ctrl-Z, continues them at bg, and gives rank 0 the terminal again at fg', async () => {
    const terminal = openTerminal(env);
    terminal.type(`${shellLine([...SEALRING, 'run', '-np', '2', process.execPath, 'test/ranks/launch-typed.js'])}\n`);
    const [, ...pids] = await terminal.shows(/process (\d+).*process (\d+)/s);
    terminal.type('\x1a');
    await terminal.shows(/Stopped/);
    await expect.poll(() => pids.map(isStopped), PATIENCE).toEqual([true, true]);
    terminal.type('bg\n');
    await expect.poll(() => pids.map(isStopped), PATIENCE).toEqual([false, false]);
    terminal.type('sleep 0.3; jobs; fg\n');
    await terminal.shows(/Running.*\s+.*launch-typed/);
    terminal.type('41\n');
    await terminal.shows(/sum 42.*sum 42/s);
  });

  it('goes on under nohup when the terminal hangs up', async () => {
    const [log, go] = ['log', 'go'].map((name) => join(folder, `${name}-${launcher}`));
    const script = `echo begun; for n in $(seq 600); do test -e ${go} && exec echo finished; sleep 0.1; done`;
    const terminal = openTerminal(env);
    terminal.type(`nohup ${shellLine([...SEALRING, 'run', '-np', '2', 'sh', '-c', script])} >${log} &\n`);
    const logged = () => (existsSync(log) ? lines(readFileSync(log, 'utf8')).filter((line) => line[0] === '[') : []);
    await expect.poll(logged, PATIENCE).toHaveLength(2);
    // The shell passes SIGHUP to its jobs before it ends.
    const shellEnded = join(folder, `ended-${launcher}`);
    terminal.type(`trap 'kill -HUP %1; touch ${shellEnded}' EXIT; echo trap$((1 + 1))\n`);
    await terminal.shows(/trap2/);
    await terminal.hangUp();
    await expect.poll(() => existsSync(shellEnded), PATIENCE).toBe(true);
    writeFileSync(go, '');
    await expect.poll(logged, PATIENCE).toEqual(['[0] begun', '[0] finished', '[1] begun', '[1] finished']);
  });
});

it('holds the time that a job was stopped against no rank', async () => {
  const [go, flags] = [join(folder, 'go on'), ['--gloo', '--emulate', '2', '--timeout', '3']];
  const script = `import { existsSync } from 'node:fs';
    import { setTimeout as sleep } from 'node:timers/promises';
    const world = await (await import('sealring')).init();
    while (world.rank === 1 && !existsSync(${JSON.stringify(go)})) await sleep(300);
    const data = Int32Array.of(world.rank + 1);
    const summing = world.allreduce(data, { op: 'sum' });
    if (world.rank === 0) setTimeout(console.log, 200, 'waiting');
    await summing;
    console.log('sum', data[0]);`;
  const job = startCommand([...SEALRING, 'run', ...flags, process.execPath, '--input-type=module', '-e', script]);
  await job.waitFor(/waiting/);
  job.kill('SIGTSTP');
  await sleep(3500);
  job.kill('SIGCONT');
  await sleep(200);
  writeFileSync(go, '');
  const { stdout, stderr } = await job.result;
  expect(lines(stdout), stderr).toEqual(['[0] sum 3', '[0] waiting', '[1] sum 3']);
});

it('ends a job on a terminal when that hangs up', async () => {
  const terminal = openTerminal({});
  terminal.type(`${shellLine([...SEALRING, 'run', '--gloo', 'sh', '-c', 'echo process $$; exec sleep 60'])}\n`);
  const [, pid] = await terminal.shows(/process (\d+)/);
  await terminal.hangUp();
  await expect.poll(() => existsSync(`/proc/${pid}`), PATIENCE).toBe(false);
});

it('takes SIGHUP for nothing, and SIGTERM as ever, where the streams are pipes', async () => {
  const job = startCommand([...SEALRING, 'run', '--gloo', 'sh', '-c', 'echo begun; exec sleep 60']);
  await job.waitFor(/begun/);
  job.kill('SIGHUP');
  job.kill('SIGTERM');
  expect((await job.result).exitCode).toBe(143);
});
