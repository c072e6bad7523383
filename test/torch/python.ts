import { join } from 'node:path';
import { type CommandOptions, type CommandResult, ROOT, runCli } from '../support/command.js';

/** vitest.config.ts finds it. Empty where there is no PyTorch. */
export const PYTHON = process.env.SEALRING_TEST_PYTHON ?? '';

/** The words that run a script of ranks/. */
export const script = (name: string, ...args: string[]): string[] => [
  ...[PYTHON, join(ROOT, 'test/torch/ranks', name)],
  ...args,
];

/** Runs a script under `sealring run` with these flags. */
export function runScript(flags: string, command: string[], options?: CommandOptions): Promise<CommandResult> {
  return runCli(['run', ...flags.split(' '), ...command], { timeout: 110_000, ...options });
}

/** What ranks/checks.py prints once every check of a script has passed. */
export const ranksThatPassed = (stdout: string): number => stdout.match(/all \d+ checks passed/g)?.length ?? 0;
