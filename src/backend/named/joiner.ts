/**
 * `join`. A rank that has joined only answers its peers' calls. It starts none of its own, as that could time out while
 * they work on. A token passes from rank 0 through the joined ranks, and when the last rank has it, all have joined.
 */

import { setTimeout as sleep } from 'node:timers/promises';
import { SealringError } from '../../common/errors.js';
import { afterLengths, BARRIER } from '../calls/collectives.js';
import type { Group } from '../calls/recipes.js';
import type { CallRecord } from '../calls/record.js';
import { type Member, mapResult } from '../calls/transfer.js';
import type { Lane } from '../engine/lane.js';
import { FIRST_PRIVATE_TAG, type Mailbox, messageCall } from '../messages/mailbox.js';
import type { Runtime } from '../world/runtime.js';
import type { Negotiator } from './negotiator.js';
import { neutralCall } from './neutral-call.js';

const LONGEST_PAUSE_MS = 20;
const TOKEN_TAG = FIRST_PRIVATE_TAG;

export class Joiner {
  private readonly member: Member;

  constructor(
    private readonly runtime: Runtime,
    group: Group,
    private readonly mailbox: Mailbox,
    private readonly ordered: Lane,
    private readonly negotiator: Negotiator,
  ) {
    this.member = { rank: group.rank, size: group.topology.size };
  }

  /** Resolves to the rank that joined last. */
  async join(): Promise<number> {
    const started = performance.now();
    let answered: number;
    try {
      answered = await this.answerUntilAllJoin();
    } catch (error) {
      if (error instanceof SealringError) this.ordered.fail(error);
      throw error;
    }
    return this.findLast(answered, performance.now() - started);
  }

  /** Resolves to the number of calls and negotiations that this rank answered. */
  private async answerUntilAllJoin(): Promise<number> {
    const { member, ordered, negotiator, mailbox } = this;
    const { rank, size } = member;
    let token: 'awaited' | 'held' | 'passed' = rank === 0 ? 'held' : 'awaited';
    let answered = 0;
    // A rank may finish a call before its peers do, so the token carries the number of transfers that the ranks
    // before it have made. A rank passes it on only when it has made as many.
    const transfers = new Float64Array(1);
    for (let lastCall = performance.now(); ; ) {
      const record = ordered.isIdle ? ordered.peek() : undefined;
      if (record === '') {
        throw new SealringError('ERR_MISMATCH', `rank ${rank} has joined, and a peer ran too many calls ahead of it`);
      }
      if (record && (JSON.parse(record) as CallRecord).purpose?.call === 'join') return answered;
      // Not awaited, as the peers' named calls may have to end first. A failure shows in the next peek.
      if (record) ordered.start(neutralCall(member, record)).catch(() => undefined);
      if (negotiator.answerPeers() || record) {
        answered++;
        lastCall = performance.now();
      }
      if (token === 'awaited' && mailbox.tryProbe(rank - 1, TOKEN_TAG)) {
        await mailbox.start(messageCall('receive', rank - 1, TOKEN_TAG, transfers));
        token = 'held';
      }
      if (token === 'held' && ordered.transfers >= transfers[0] && ordered.isIdle && negotiator.isIdle) {
        if (rank === size - 1) return answered;
        await mailbox.start(messageCall('send', rank + 1, TOKEN_TAG, transfers.fill(ordered.transfers)));
        token = 'passed';
      }
      // The engine watches over a call that is under way.
      if (!ordered.isIdle || !negotiator.isIdle) lastCall = performance.now();
      const quiet = performance.now() - lastCall;
      this.noteSilence(quiet / 1000, token === 'awaited' ? 'lower' : 'higher');
      await sleep(Math.min(LONGEST_PAUSE_MS, quiet / 20));
    }
  }

  private noteSilence(seconds: number, side: string): void {
    const report =
      `rank ${this.member.rank} has waited ${Math.round(seconds)} s in join, ` +
      `but a ${side} rank neither joins nor makes a call`;
    this.runtime.engine.noteWait(this.ordered.id, seconds, report);
  }

  /**
   * Finds the rank that joined last, without a common clock. It is the one that answered the fewest calls, and among
   * those the one that waited the least.
   */
  private findLast(answered: number, waited: number): Promise<number> {
    return this.ordered.start(
      afterLengths(this.member, [answered, Math.round(1000 * waited)], { call: 'join' }, (all) => {
        const ranks = Array.from({ length: this.member.size }, (_, rank) => rank);
        ranks.sort((a, b) => all[2 * a] - all[2 * b] || all[2 * a + 1] - all[2 * b + 1]);
        return mapResult(BARRIER, () => ranks[0]);
      }),
    );
  }
}
