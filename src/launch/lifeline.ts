import { spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import type { Environment } from './programs.js';

/**
 * A process that keeps something alive until its standard input closes. That happens even if this process is killed.
 */
export interface Lifeline {
  pid: number;
  /** What it printed before "ready". */
  report: string;
  /** Resolves, with the process's own explanation, once it has ended and all its lines are read. */
  ended: Promise<string>;
  tell(line: string): void;
  /** Reads no more lines until `moment`, or until the release. */
  pauseUntil(moment: Promise<unknown>): void;
  release(): Promise<void>;
}

export interface LifelineOptions {
  env: Environment;
  input?: string;
  /** Seconds. */
  timeout: number;
  signal?: AbortSignal;
  /** Gets each line after "ready". */
  onLine?(line: string): void;
}

const RELEASE_LIMIT_MS = 3000;
const LAST_LINES_MS = 1000;
const LONGEST_COMPLAINT = 2000;

/** Resolves once the process prints "ready". Rejects with its own explanation if it ends first. */
export async function startLifeline(
  [program, ...args]: readonly string[],
  options: LifelineOptions,
): Promise<Lifeline> {
  options.signal?.throwIfAborted();
  // It gets a session of its own, so that Ctrl-C does not end it before the job that needs it.
  const child = spawn(program, args, { env: options.env, detached: true });
  let complaint = '';
  child.stderr.on('data', (chunk) => {
    complaint = (complaint + chunk).slice(-LONGEST_COMPLAINT);
  });
  const ended = new Promise<string>((resolve) => {
    child.on('error', (error) => resolve(error.message));
    child.on('close', (code, signal) =>
      resolve(complaint.trim().replace(/\s*\n/g, '; ') || signal || `exit code ${code}`),
    );
  });
  // A background process, such as ssh's ControlMaster, may keep the pipes open after the process has ended.
  child.on('exit', () => {
    const closePipes = (): void => void [child.stdout.destroy(), child.stderr.destroy()];
    const timer = setTimeout(() => setImmediate(closePipes), LAST_LINES_MS);
    void ended.then(() => clearTimeout(timer));
  });

  let released = false;
  let patience: NodeJS.Timeout | undefined;
  const release = async (limit = RELEASE_LIMIT_MS): Promise<void> => {
    released = true;
    child.stdout.resume();
    child.stdin.end();
    patience ??= setTimeout(() => child.kill('SIGKILL'), limit);
    await ended;
    clearTimeout(patience);
  };
  const pauseUntil = (moment: Promise<unknown>): void => {
    if (released) return;
    child.stdout.pause();
    void moment.then(() => child.stdout.resume());
  };

  let report = '';
  let timer: NodeJS.Timeout | undefined;
  let onAbort = (): void => {};
  try {
    await new Promise<void>((resolve, reject) => {
      timer = setTimeout(() => reject(new Error(`no answer within ${options.timeout} s`)), options.timeout * 1000);
      onAbort = () => reject(new Error('interrupted'));
      options.signal?.addEventListener('abort', onAbort);
      void ended.then((reason) => reject(new Error(reason)));
      let ready = false;
      createInterface({ input: child.stdout }).on('line', (line) => {
        if (ready) {
          // A process that is still sending its last lines is not stuck.
          patience?.refresh();
          return options.onLine?.(line);
        }
        ready = line === 'ready';
        if (ready) resolve();
        else report += `${line}\n`;
      });
      child.stdin.on('error', () => {}); // A process that ends unread is reported through `ended`.
      child.stdin.write(options.input ?? '');
    });
  } catch (error) {
    await release(300);
    throw error;
  } finally {
    clearTimeout(timer);
    options.signal?.removeEventListener('abort', onAbort);
  }
  const tell = (line: string): void => void child.stdin.write(`${line}\n`);
  return { pid: child.pid as number, report, ended, tell, pauseUntil, release: () => release() };
}
