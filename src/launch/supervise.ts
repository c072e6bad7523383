import { spawn } from 'node:child_process';
import { constants } from 'node:os';
import { Complaints } from './complaints.js';
import type { Holder } from './holder.js';
import { statusOfSignal } from './interruption.js';
import { type Environment, findProgram } from './programs.js';
import { type RankRecord, RecordReader } from './records.js';
import {
  DEFAULT_FAILURE_GRACE,
  DEFAULT_START_TIMEOUT,
  hostNames,
  hostOfEachRank,
  type LaunchSpec,
  STOP_GRACE,
  say,
  write,
} from './spec.js';

export interface Outcome {
  exitCode: number;
  failedRank?: number;
}

const KILL_AFTER_MS = 2000;
const TEXT_DELAY_MS = 500;

function describeStatus(status: number): string {
  const signal = Object.entries(constants.signals).find(([, number]) => number === status - 128)?.[0];
  if (signal) return `was killed by ${signal}`;
  return status === 0 ? 'exited while the others still needed it' : `exited with code ${status}`;
}

/** Runs mpirun to its end. The first rank to fail is named at once, and the job is then ended. */
export function supervise(
  argv: readonly string[],
  env: Environment,
  spec: LaunchSpec,
  keepers: readonly Holder[],
): Promise<Outcome> {
  const names = hostNames(spec.placement);
  const hostOfRank = hostOfEachRank(spec.placement).map((host) => names[host]);
  const unstarted = new Set(hostOfRank.keys());
  const running = new Set<number>();
  const ended: number[] = [];
  const timers: NodeJS.Timeout[] = [];
  const heldText: Buffer[] = [];
  const complaints = spec.explainsItself ? new Complaints() : undefined;
  let textTimer: NodeJS.Timeout | undefined;
  let verdict: string | undefined;
  let mayBeExplained = false;
  let outcome: Outcome | undefined;
  let stopping = false;

  // Should this process be killed outright, the kernel tells mpirun to end the job.
  const [program, ...args] = findProgram('setpriv', env.PATH) ? ['setpriv', '--pdeathsig', 'TERM', ...argv] : argv;
  // In a session of its own, mpirun hears of Ctrl-C once, from us. Twice makes it leave without cleaning up.
  const child = spawn(program, args, {
    env,
    cwd: spec.cwd,
    detached: true,
    stdio: [spec.onOutput ? 'ignore' : 'inherit', spec.onOutput ? 'pipe' : 'inherit', 'pipe'],
  });

  function signalGroup(signal: NodeJS.Signals): void {
    try {
      process.kill(-(child.pid as number), signal);
    } catch {
      // It has ended already.
    }
  }

  function stopMpirun(): void {
    if (stopping) return;
    stopping = true;
    signalGroup('SIGTERM');
    const kill = (): void => {
      signalGroup('SIGKILL');
      child.stdout?.destroy();
      child.stderr?.destroy();
    };
    timers.push(setTimeout(kill, KILL_AFTER_MS));
  }

  /** Ranks hear first, and have a moment to save their work. */
  function stop(): void {
    releaseText();
    sayVerdict();
    for (const keeper of keepers) keeper.tell('TERM');
    timers.push(setTimeout(stopMpirun, running.size > 0 ? STOP_GRACE * 1000 : 0));
  }

  function blame(rank: number, status: number, atOnce = true): Outcome {
    const where = hostOfRank[rank] === 'localhost' ? '' : ` on ${hostOfRank[rank]}`;
    verdict = `rank ${rank}${where} ${describeStatus(status)}`;
    mayBeExplained = status === 1 && complaints !== undefined;
    if (atOnce && !mayBeExplained) sayVerdict();
    return { exitCode: status || 1, failedRank: rank };
  }

  function sayVerdict(): void {
    const explained = mayBeExplained && complaints?.speakForJob(outcome?.failedRank);
    if (verdict && !explained) say(spec, verdict);
    verdict = undefined;
  }

  /** MPI has given up on the job, though no rank has failed: one must have left without a goodbye. */
  function blameEarlyLeaver(): void {
    if (ended.length > 0 && ended.length < hostOfRank.length) outcome ??= blame(ended[0], 0);
  }

  function onText(chunk: Buffer): void {
    if (/^\[(proxy:|mpiexec@)/.test(chunk.toString('latin1', 0, 9))) blameEarlyLeaver();
    // The survivors' complaints can overtake the news of a rank's death. Untagged output may be a progress bar.
    if (!spec.tagOutput) write(spec, 'stderr', complaints?.withoutRepeats(chunk) ?? chunk);
    else if (heldText.push(chunk) === 1) textTimer = setTimeout(releaseText, TEXT_DELAY_MS);
  }

  function releaseText(): void {
    clearTimeout(textTimer);
    write(spec, 'stderr', Buffer.concat(heldText.splice(0)));
  }

  function onRecord(record: RankRecord): void {
    unstarted.delete(record.rank);
    if (record.event === 'started') running.add(record.rank);
    else if (record.event !== 'failing') running.delete(record.rank);
    if (record.event === 'ended') ended.push(record.rank);
    if ('status' in record && record.status !== 0 && !outcome) {
      // A rank that exits unannounced may be only a victim. Its own error names the cause, and so goes first.
      outcome = blame(record.rank, record.status, record.event === 'failing' || record.status > 128);
      timers.push(setTimeout(stop, (spec.failureGrace ?? DEFAULT_FAILURE_GRACE) * 1000));
    }
    // The pause lets the last rank's output through.
    if (outcome && running.size + unstarted.size === 0) timers.push(setTimeout(stopMpirun, 100));
  }

  const startTimeout = spec.startTimeout ?? DEFAULT_START_TIMEOUT;
  function checkStarted(): void {
    if (unstarted.size === 0 || outcome) return;
    const hosts = new Set([...unstarted].map((rank) => hostOfRank[rank]));
    say(spec, `the ranks on ${[...hosts].join(', ')} did not start within ${startTimeout} s (--start-timeout)`);
    outcome = { exitCode: 1 };
    stop();
  }
  timers.push(setTimeout(checkStarted, startTimeout * 1000));

  function onAbort(): void {
    outcome ??= { exitCode: statusOfSignal(spec.signal?.reason) };
    stop();
  }
  spec.signal?.addEventListener('abort', onAbort);

  const reader = new RecordReader(onRecord, onText);
  child.stderr?.on('data', (chunk: Buffer) => reader.push(chunk));
  child.stdout?.on('data', (chunk: Buffer) => write(spec, 'stdout', chunk));

  return new Promise<Outcome>((resolve, reject) => {
    child.on('error', reject);
    child.on('close', (code, signal) => {
      reader.end();
      const exitCode = code ?? statusOfSignal(signal);
      if (exitCode !== 0) blameEarlyLeaver();
      releaseText();
      sayVerdict();
      if (spec.verbose || !outcome) write(spec, 'stderr', Buffer.from(reader.obituaries, 'latin1'));
      resolve(outcome ?? { exitCode });
    });
  }).finally(() => {
    for (const timer of timers) clearTimeout(timer);
    spec.signal?.removeEventListener('abort', onAbort);
  });
}
