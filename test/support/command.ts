import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Environment } from '../../src/launch/index.js';
import { statusOfSignal } from '../../src/launch/interruption.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** The built command line, as the start of an argument list. */
export const SEALRING = [process.execPath, join(ROOT, 'dist/cli/main.js')];

export interface CommandOptions {
  env?: Environment;
  cwd?: string;
  input?: string;
  /** Milliseconds after which the command is ended and the result rejects. */
  timeout?: number;
}

export interface CommandResult {
  exitCode: number;
  stdout: string;
  stderr: string;
}

export interface RunningCommand {
  result: Promise<CommandResult>;
  /** Resolves once stdout or stderr matches; rejects if the command ends first. */
  waitFor(pattern: RegExp): Promise<RegExpExecArray>;
  /** Signals the command's process group, as a terminal does. */
  kill(signal?: NodeJS.Signals): void;
}

export function startCommand(argv: readonly string[], options: CommandOptions = {}): RunningCommand {
  const { cwd = ROOT, timeout = 60_000 } = options;
  const child = spawn(argv[0], argv.slice(1), { cwd, env: { ...process.env, ...options.env }, detached: true });
  const output = { stdout: '', stderr: '' };
  const watchers = new Set<() => void>();
  for (const stream of ['stdout', 'stderr'] as const) {
    child[stream].setEncoding('utf8').on('data', (text) => {
      output[stream] += text;
      for (const watcher of watchers) watcher();
    });
  }
  child.stdin.on('error', () => {}).end(options.input);

  const kill = (signal: NodeJS.Signals = 'SIGTERM'): void => {
    try {
      process.kill(-(child.pid as number), signal);
    } catch {
      // It has ended already.
    }
  };
  const failure = (what: string): Error => new Error(`${argv.join(' ')} ${what}\n${output.stdout}${output.stderr}`);
  const result = new Promise<CommandResult>((resolve, reject) => {
    const timer = setTimeout(() => {
      kill();
      reject(failure(`did not end within ${timeout} ms`));
    }, timeout);
    child.on('error', reject).on('close', (code, signal) => {
      clearTimeout(timer);
      resolve({ exitCode: code ?? statusOfSignal(signal), ...output });
    });
  });
  const waitFor = (pattern: RegExp): Promise<RegExpExecArray> =>
    new Promise((resolve, reject) => {
      const watcher = (): void => {
        const match = pattern.exec(output.stdout) ?? pattern.exec(output.stderr);
        if (match) resolve(match);
      };
      watchers.add(watcher);
      watcher();
      result.then(() => reject(failure(`ended without printing ${pattern}`)), reject);
    });
  return { result, waitFor, kill };
}

export function runCommand(argv: readonly string[], options?: CommandOptions): Promise<CommandResult> {
  return startCommand(argv, options).result;
}

/** Runs `sealring ...args` from dist/. */
export function runCli(args: readonly string[], options?: CommandOptions): Promise<CommandResult> {
  return runCommand([...SEALRING, ...args], options);
}
