import { spawn } from 'node:child_process';
import type { Environment } from './programs.js';

/** A process that holds something for us until its standard input closes, as it does even when we are killed. */
export interface Holder {
  pid: number;
  /** What it printed before "ready". */
  report: string;
  tell(line: string): void;
  release(): Promise<void>;
}

export interface HolderOptions {
  env: Environment;
  input?: string;
  /** Seconds. */
  timeout: number;
  signal?: AbortSignal;
}

const RELEASE_LIMIT_MS = 3000;

/** Resolves once the process prints "ready". Rejects with its own explanation if it ends first. */
export async function startHolder([program, ...args]: readonly string[], options: HolderOptions): Promise<Holder> {
  // In a session of its own, Ctrl-C cannot take it away before the job that needs it.
  const child = spawn(program, args, { env: options.env, detached: true });
  const ended = new Promise<void>((resolve) => child.on('exit', () => resolve()).on('error', () => resolve()));
  const release = async (patience = RELEASE_LIMIT_MS): Promise<void> => {
    child.stdin.end();
    const timer = setTimeout(() => child.kill('SIGKILL'), patience);
    await ended;
    clearTimeout(timer);
    child.stdout.destroy();
    child.stderr.destroy();
  };

  let report = '';
  let complaint = '';
  let timer: NodeJS.Timeout | undefined;
  let onAbort = (): void => {};
  try {
    await new Promise<void>((resolve, reject) => {
      timer = setTimeout(() => reject(new Error(`no answer within ${options.timeout} s`)), options.timeout * 1000);
      onAbort = () => reject(new Error('interrupted'));
      options.signal?.addEventListener('abort', onAbort);
      child.on('error', reject);
      child.on('close', (code) => reject(new Error(complaint.trim().replace(/\s*\n/g, '; ') || `exit code ${code}`)));
      child.stderr.on('data', (chunk) => {
        complaint += chunk;
      });
      child.stdout.on('data', (chunk) => {
        report += chunk;
        if (/^ready$/m.test(report)) resolve();
      });
      child.stdin.on('error', () => {}); // A process that ends unread is reported by 'close'.
      child.stdin.write(options.input ?? '');
    });
  } catch (error) {
    await release(300);
    throw error;
  } finally {
    clearTimeout(timer);
    options.signal?.removeEventListener('abort', onAbort);
  }
  return { pid: child.pid as number, report, tell: (line) => child.stdin.write(`${line}\n`), release: () => release() };
}
