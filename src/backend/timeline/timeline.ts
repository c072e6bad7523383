/** Begins and ends the timeline of a world. In between, native/engine/timeline.h records and writes it. */

import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { SealringError } from '../../common/errors.js';
import { checkOutput, type FileKind } from '../../common/output-file.js';
import { sleepSync } from '../../common/sleep.js';
import type { Group } from '../calls/recipes.js';
import type { Mailbox } from '../messages/mailbox.js';
import { privateTag, shareByMessages } from '../messages/message-share.js';
import { shareOutcome } from '../security/sealed-rounds.js';
import { laneId } from '../world/open-lanes.js';
import type { Runtime } from '../world/runtime.js';

/** Ours is an object, and Horovod's is a list of events. */
const TIMELINE: FileKind = {
  name: 'a timeline',
  recognises: (start) => /^\s*(\{"displayTimeUnit"|\[\s*(\{|\]|$))/.test(start.toString('latin1', 0, 256)),
};

/** How long rank 0 may take no events before a rank gives up on it. */
const PATIENCE_MS = 10_000;
const PATIENCE_AFTER_FAILURE_MS = 500;
/** When rank 0 fails, it stays this long for the others' last events. */
const LAST_EVENTS_MS = 300;

function begin({ engine, rank, hostNames, topology }: Runtime, path: string): void {
  try {
    if (rank === 0) checkOutput(path, { kind: TIMELINE, allowStream: true });
    engine.openTimeline(resolve(path), `rank ${rank} on ${hostNames[topology.hostOf[rank]]}`);
  } catch (cause) {
    throw new SealringError('ERR_CONFIG', `the timeline cannot be written: ${(cause as Error).message}`, { cause });
  }
}

export class Timeline {
  private onExit: ((code: number) => void) | undefined;

  static async open(runtime: Runtime, group: Group, id: bigint, mailbox: Mailbox): Promise<Timeline | undefined> {
    const path = runtime.settings.timeline;
    if (path === undefined) return undefined;
    const share = shareByMessages(mailbox, group.worldRanks, group.rank, privateTag(laneId(id, 'timeline')));
    await shareOutcome(share, () => void (group.rank === 0 && begin(runtime, path)));
    if (group.rank > 0) begin(runtime, path);
    const timeline = new Timeline(runtime);
    // The clocks are read now, while rank 0 does nothing but answer.
    for (const _ of timeline.handOver(PATIENCE_MS)) sleepSync(0.05);
    await share(null);
    return timeline;
  }

  private constructor(private readonly runtime: Runtime) {}

  /** For scripts that never call `close`, and those that fail. */
  closeAtExit(): void {
    this.onExit = (code) => {
      const hasFailed = Number(process.exitCode ?? code) !== 0;
      if (hasFailed && this.runtime.rank === 0) sleepSync(LAST_EVENTS_MS);
      for (const _ of this.handOver(hasFailed ? PATIENCE_AFTER_FAILURE_MS : PATIENCE_MS)) sleepSync(1);
    };
    process.prependListener('exit', this.onExit);
  }

  async close(): Promise<void> {
    if (this.onExit) process.off('exit', this.onExit);
    for (const _ of this.handOver(PATIENCE_MS)) await sleep(1);
  }

  /** Yields until rank 0 has this rank's events, so that `close` can await that and an exit can block on it. */
  private *handOver(patienceMs: number): Generator<void> {
    const { engine, log } = this.runtime;
    try {
      let movedAt = performance.now();
      for (let left = engine.flushTimeline(), least = left; left > 0; left = engine.flushTimeline()) {
        if (left < least) [least, movedAt] = [left, performance.now()];
        if (performance.now() - movedAt > (engine.hasFailed() ? PATIENCE_AFTER_FAILURE_MS : patienceMs))
          throw new Error('rank 0 does not take its last events');
        yield;
      }
    } catch (error) {
      log.write('warn', `the timeline of rank ${this.runtime.rank} is incomplete: ${(error as Error).message}`);
    }
  }
}
