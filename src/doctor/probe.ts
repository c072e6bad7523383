/** The launcher's end of probe-program.ts. */

import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { PassThrough } from 'node:stream';
import type { HostAgent } from '../launch/agent/host-agent.js';
import { PACKAGE_ROOT } from '../setup/workspace.js';
import type { ProbeFacts, ProbeOrder, ProbeTarget } from './probe-program.js';

export interface Probe {
  readonly agent: HostAgent;
  readonly facts: ProbeFacts;
  readonly greeting: string;
  /** What went wrong with each target, or nothing. */
  dial(targets: ProbeTarget[]): Promise<string[]>;
}

/** The launcher's Node if the host has it at the same path, and otherwise the host's own. */
const ANY_NODE = 'node=$0; [[ -x $node ]] || node=node; exec "$node" "$@"';

/** Starts the probe, which listens on `ports` until its agent closes. */
export async function startProbe(agent: HostAgent, ports: number[]): Promise<Probe> {
  const order: ProbeOrder = { root: PACKAGE_ROOT, cwd: process.cwd(), ports, greeting: randomUUID() };
  const program = readFileSync(new URL('probe-program.js', import.meta.url), 'utf8');
  const node = ['bash', '--norc', '-c', ANY_NODE, process.execPath];
  const command = [...node, '--input-type=module', '-e', program, JSON.stringify(order)];
  const stdout = new PassThrough();
  const lines = createInterface({ input: stdout })[Symbol.asyncIterator]();
  let stderr = '';
  const running = agent.startRank(
    { rank: 0, command, cwd: '/', variables: {}, takesInput: true },
    {
      onOutput(stream, chunk) {
        if (stream === 'stdout') stdout.write(chunk);
        else stderr += chunk;
      },
    },
  );
  void running.ended.then(() => stdout.end());
  const answer = async <T>(): Promise<T> => {
    const { value, done } = await lines.next();
    if (done) throw new Error((await running.ended).lost ?? (stderr.trim() || 'Node.js ended without an answer'));
    return JSON.parse(value);
  };
  return {
    agent,
    facts: await answer(),
    greeting: order.greeting,
    dial(targets) {
      void running.input(Buffer.from(`${JSON.stringify(targets)}\n`));
      return answer();
    },
  };
}
