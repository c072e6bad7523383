/** Leaving a world: a rank stays, answering its peers, until all have left, and only then closes its rails. */

import { setTimeout as sleep } from 'node:timers/promises';
import { SealringError } from '../../common/errors.js';
import { sleepSync } from '../../common/sleep.js';
import type { Bootstrap } from '../transport/bootstrap.js';
import { announceFailure } from '../transport/identity.js';
import type { Runtime } from './runtime.js';
import { openStatusPost } from './status-post.js';

/** The engine gives up on a silent peer before this. */
const MOST_MS_FOR_ACKNOWLEDGEMENTS = 5000;

const leftAtExit = new Set<Presence>();
const lastDuties = new Set<() => void>();

function waitSync(isDone: () => boolean, mostMs = Number.POSITIVE_INFINITY): void {
  for (const started = performance.now(); !isDone() && performance.now() - started < mostMs; )
    sleepSync(pause(started));
}

const pause = (started: number): number => Math.min(20, 0.1 + (performance.now() - started) / 20);

function onExit(code: number): void {
  const exitCode = Number(process.exitCode ?? code);
  const worlds = [...leftAtExit];
  if (exitCode !== 0) {
    // A rank whose call has failed may be only a victim, and its error names the cause. It stays until its peers have
    // heard that, or they would blame it when its connections close.
    if (worlds.some((world) => world.hasFailed()))
      waitSync(() => worlds.every((world) => world.isHeard()), MOST_MS_FOR_ACKNOWLEDGEMENTS);
    else if (worlds.length > 0) announceFailure(worlds[0].runtime.core, exitCode);
  } else {
    try {
      // Each world is polled each time, since other ranks may leave them in another order.
      waitSync(() => worlds.filter((world) => !world.poll()).length === 0);
    } catch (error) {
      process.stderr.write(`sealring: ${(error as Error).message}\n`);
      process.exitCode = 1;
    }
  }
  for (const world of worlds) world.abandon();
  if (exitCode === 0) for (const duty of lastDuties) duty();
}

/** Makes sure that the process ends its part in the job, whether or not a world comes of this bootstrap. */
export function tidyUpAtExit({ atExit }: Bootstrap): void {
  if (atExit) lastDuties.add(atExit);
  if (!process.listeners('exit').includes(onExit)) process.on('exit', onExit);
}

/** This rank's stay in a world, from its start until all has been freed. */
export class Presence {
  private state: 'present' | 'waiting' | 'draining' | 'gone' = 'present';
  private failedBefore = false;
  private drainDeadline = 0;
  private readonly closeStatusPost: () => void;

  constructor(readonly runtime: Runtime) {
    this.closeStatusPost = openStatusPost(runtime);
  }

  /** A script need not call `close`. */
  leaveAtExit(): void {
    leftAtExit.add(this);
  }

  async leave(): Promise<void> {
    for (const started = performance.now(); !this.poll(); ) await sleep(pause(started));
  }

  /** True once all ranks have left. A peer may work on for hours, so only silence is a reason to give up. */
  poll(): boolean {
    const { engine, bootstrap, settings } = this.runtime;
    if (this.state === 'gone') return true;
    try {
      if (this.state === 'present') {
        this.state = 'waiting';
        this.failedBefore = engine.hasFailed();
        engine.leave();
      }
      if (!engine.hasLeft() && this.state === 'waiting') return false;
      if (this.state === 'waiting') this.drainDeadline = performance.now() + 1000 * Math.max(30, settings.timeout);
      this.state = 'draining';
      if (bootstrap.drain?.() === false) {
        if (performance.now() < this.drainDeadline) return false;
        throw new SealringError('ERR_TIMEOUT', 'the last messages did not arrive, so the job cannot end cleanly');
      }
    } catch (error) {
      this.abandon();
      // The script has been told of this loss already, and `close` in a `finally` must not hide that error.
      if (this.failedBefore && (error as SealringError).code === 'ERR_PEER_LOST') return true;
      throw error;
    }
    this.release('left');
    return true;
  }

  hasFailed(): boolean {
    return this.runtime.engine.hasFailed();
  }

  isHeard(): boolean {
    return this.runtime.engine.isHeard();
  }

  /** Fails this rank's calls, and keeps it from waiting for the others when it leaves. */
  giveUp(reason: string): void {
    if (this.state !== 'gone') this.runtime.engine.giveUp(reason);
  }

  /** Frees everything without a word to the others. */
  abandon(): void {
    if (this.state !== 'gone') this.release('lost');
  }

  private release(ending: 'left' | 'lost'): void {
    const { dispatcher, rails, bootstrap } = this.runtime;
    this.state = 'gone';
    leftAtExit.delete(this);
    this.closeStatusPost();
    dispatcher.destroy();
    rails.close();
    bootstrap.close?.(ending);
  }
}
