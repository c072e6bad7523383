/**
 * A closed connection does not prove that a rank is dead, since a firewall can close one too. So each rank has a
 * witness: a shell that reads the rank's testaments, the records of its votes, from a pipe. The pipe ends only when the
 * rank does, and the witness then takes the last testament to the other members (testify.ts). A host that loses power
 * leaves no such proof.
 */

import { type ChildProcessByStdio, spawn } from 'node:child_process';
import type { Writable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import type { JobId } from '../../backend/security/job.js';
import type { Testament } from '../membership/messages.js';

/** What a witness needs in order to reach the members. */
export interface Brief {
  /** In hexadecimal. */
  secret: string;
  job: JobId;
  /** How long a member goes on waiting for a rank that has fallen silent. */
  seconds: number;
}

// The brief comes first, so that the secret never appears in a command line. Two lines are kept, as the last may be cut short.
const SCRIPT = `
trap '' HUP INT TERM
read -r brief || exit
last=$(tail -n 2) || exit
case $last in *dismissed) exit; esac
printf '%s\\n%s\\n' "$brief" "$last" | "$1" "$2"`;

export class Witness {
  private readonly child: ChildProcessByStdio<Writable, null, null>;
  private readonly ended: Promise<unknown>;
  /** For each testament that is not yet in the pipe, the actions that must wait until it is. */
  private readonly held: (() => void)[][] = [];

  constructor(brief: Brief, onLost: (reason: string) => void) {
    const testify = fileURLToPath(new URL('./testify.js', import.meta.url));
    // In a session of its own, it outlives a signal to the rank's process group.
    this.child = spawn('/bin/sh', ['-c', SCRIPT, 'sealring-witness', process.execPath, testify], {
      stdio: ['pipe', 'ignore', 'ignore'],
      detached: true,
      cwd: '/',
      env: { PATH: `/usr/bin:/bin:${process.env.PATH}`, LD_LIBRARY_PATH: process.env.LD_LIBRARY_PATH },
    });
    this.ended = new Promise<string>((resolve) => {
      this.child.on('error', ({ message }) => resolve(message));
      this.child.on('exit', (code, signal) => resolve(`it ended with ${signal ?? code}`));
    }).then((reason) => this.isDismissed || onLost(reason));
    this.child.stdin.on('error', () => {}).write(`${JSON.stringify(brief)}\n`);
  }

  private isDismissed = false;

  deposit(testament: Testament): void {
    this.held.push([]);
    // The write fails only if the witness is gone, and then no testament can mislead anyone.
    this.child.stdin.write(`${JSON.stringify(testament)}\n`, () => {
      const waiting = this.held[0];
      for (const action of waiting) action();
      this.held.shift();
    });
  }

  /** Runs `action` once the witness holds every testament so far. Actions keep their order. */
  afterDeposits(action: () => void): void {
    const waiting = this.held.at(-1);
    if (waiting) waiting.push(action);
    else action();
  }

  /** Ends the witness. For a process that has told the others itself that it is leaving. */
  async dismiss(): Promise<void> {
    this.isDismissed = true;
    this.child.stdin.end('dismissed\n');
    await this.ended;
  }
}
