/** Runs the compiler and the programs around it. */

import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { NATIVE } from './variant.js';

export class ToolFailure extends Error {}

export const compilerName = (): string => process.env.CXX || 'c++';

/** Runs in NATIVE, and resolves to the standard output. */
export async function runTool(program: string, args: readonly string[]): Promise<string> {
  try {
    return (await promisify(execFile)(program, args, { cwd: NATIVE, maxBuffer: 2 ** 26 })).stdout;
  } catch (cause) {
    const { code, stderr } = cause as { code?: string; stderr?: string };
    throw new ToolFailure(code === 'ENOENT' ? `${program} was not found` : `${program} failed:\n${stderr}`, { cause });
  }
}
