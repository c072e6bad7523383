/** Runs the user's script that lists the hosts on which a job may run now. */
import { execFile } from 'node:child_process';
import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { promisify } from 'node:util';
import { quote } from 'shlex';
import { SealringError } from '../../common/errors.js';
import { decodeText } from '../../common/text-file.js';
import { type HostSlots, parseHostEntry } from '../hosts.js';
import type { Environment } from '../programs.js';
import type { Discovery } from './spec.js';

const SCRIPT_SECONDS = 60;

/** Reads lines as in a host file. There may be none, and as in Horovod a host that is repeated counts once. */
export function parseDiscovered(output: Uint8Array, source: string, defaultSlots = 1): HostSlots[] {
  const slotsOf = new Map<string, number>();
  for (const [index, line] of decodeText(output).split('\n').entries()) {
    const entry = line.replace(/#.*/, '').trim();
    if (!entry) continue;
    const { name, slots } = parseHostEntry(entry, `line ${index + 1} of the output of ${source}`, { defaultSlots });
    slotsOf.set(name, Math.max(slotsOf.get(name) ?? 0, slots));
  }
  return [...slotsOf].map(([name, slots]) => ({ name, slots }));
}

interface Surroundings {
  env: Environment;
  cwd?: string;
  signal?: AbortSignal;
}

export async function discoverHosts(
  { script, slots }: Discovery,
  { cwd = '.', ...rest }: Surroundings,
): Promise<HostSlots[]> {
  const file = resolve(cwd, script);
  const isFile = script.length < 256 && statSync(file, { throwIfNoEntry: false })?.isFile();
  const options = { ...rest, cwd, encoding: 'buffer', timeout: 1000 * SCRIPT_SECONDS, killSignal: 'SIGKILL' } as const;
  const running = promisify(execFile)('bash', ['--norc', '-c', isFile ? quote(file) : script], options);
  running.child.stdin?.end();
  const { stdout } = await running.catch(({ code, killed, stderr, message }) => {
    const words = decodeText(stderr ?? new Uint8Array())
      .trim()
      .split('\n')
      .at(-1);
    const what =
      typeof code === 'number' ? `exited with status ${code}` : killed ? `took over ${SCRIPT_SECONDS} s` : message;
    throw new SealringError('ERR_INPUT', `the discovery script ${script} ${what}${words ? `: ${words}` : ''}`);
  });
  return parseDiscovered(stdout, script, slots);
}
