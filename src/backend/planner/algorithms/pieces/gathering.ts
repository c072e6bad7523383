/** All-gathers within a subgroup. */

import type { Frame, Place } from '../../plan/steps.js';
import { type Blocks, type Builder, range, SHARED, samePlace, tag } from './builder.js';
import type { Framing } from './framing.js';
import { doubling, type Handover, type Pattern } from './patterns.js';
import { blocksOf, type Subgroup } from './subgroups.js';

export interface Gathering {
  readonly pattern: Pattern;
  readonly framing: Framing;
  /** Where this rank's piece lies. */
  readonly from: Place;
  /** Where the other pieces go. Unless frames are `forwarded`, `meanwhile` must put this rank's piece there too. */
  readonly to: Place;
  /** Where a rank leaves blocks for members on its own host. */
  readonly outbox?: (rank: number) => Place;
  /** Local work to do while the first message is under way. */
  readonly meanwhile?: () => void;
  /** Called when a round's frames have been opened. */
  readonly opened?: (round: number, blocks: Blocks) => void;
}

/**
 * An all-gather that uses frames between hosts, and shared memory within one. Where it can, it passes a frame on before
 * it opens it.
 */
export function allGather(b: Builder, subgroup: Subgroup, how: Gathering): void {
  const { members } = subgroup;
  const { from, to, outbox = () => SHARED } = how;
  const me = members.indexOf(b.rank);
  const framesOf = how.framing(subgroup, b.topology);
  const inOutbox = new Set<number>();
  let unopened: { round: number; frames: Frame[]; blocks: Blocks } | undefined;
  let meanwhile = how.meanwhile;

  const openArrivals = (): void => {
    if (!unopened) return;
    for (const frame of unopened.frames) b.open(frame, to);
    how.opened?.(unopened.round, unopened.blocks);
    unopened = undefined;
  };
  const catchUp = (): void => {
    meanwhile?.();
    meanwhile = undefined;
    openArrivals();
  };
  const send = (round: number, sent: Handover): void => {
    const source = sent.count === 1 && sent.first === me ? from : to;
    if (b.isLocal(members[sent.peer])) {
      openArrivals();
      const missing = blocksOf(subgroup, sent).filter((block) => !inOutbox.has(block));
      for (const block of missing) inOutbox.add(block);
      b.copy(missing, source, outbox(b.rank));
      return;
    }
    const frames = framesOf(me, round, sent);
    for (const frame of frames.filter((frame) => b.owes(frame))) {
      openArrivals();
      b.seal(frame, source);
    }
    b.send(members[sent.peer], frames);
  };
  const receive = (round: number, received: Handover): void => {
    const peer = members[received.peer];
    const blocks = blocksOf(subgroup, received);
    catchUp();
    if (b.isLocal(peer)) {
      b.wait(peer, tag('gather', round));
      b.copy(blocks, outbox(peer), to);
      if (samePlace(outbox(peer), outbox(b.rank))) for (const block of blocks) inOutbox.add(block);
    } else {
      unopened = { round, blocks, frames: framesOf(received.peer, round, received) };
      b.recv(peer, unopened.frames);
    }
  };

  how.pattern(members.length, me).forEach(({ sends, recvs }, round) => {
    for (const sent of sends) send(round, sent);
    if (sends.some(({ peer }) => b.isLocal(members[peer]))) b.signal(tag('gather', round));
    for (const received of recvs) receive(round, received);
  });
  catchUp();
}

/**
 * Recursive doubling on ciphertext: afterwards this rank holds every member's frames, all unopened. It must hold its
 * own to begin with. Members on one host park their frames for each other, at `slotOf(the parking rank, frame)`.
 */
export function relayFrames(
  b: Builder,
  members: readonly number[],
  framesOf: (member: number) => readonly Frame[],
  slotOf: (rank: number, frame: Frame) => number = () => 0,
): void {
  const framesIn = ({ first, count }: Handover): Frame[] => range(count, first).flatMap(framesOf);
  const parked = new Set<number>();
  doubling(members.length, members.indexOf(b.rank)).forEach(({ sends, recvs }, round) => {
    for (const sent of sends) {
      if (!b.isLocal(members[sent.peer])) {
        b.send(members[sent.peer], framesIn(sent));
        continue;
      }
      for (const frame of framesIn(sent)) {
        const slot = slotOf(b.rank, frame);
        if (!parked.has(slot)) b.park(frame, slot);
        parked.add(slot);
      }
    }
    if (sends.some(({ peer }) => b.isLocal(members[peer]))) b.signal(tag('gather', round));
    for (const received of recvs) {
      const peer = members[received.peer];
      if (b.isLocal(peer)) {
        b.wait(peer, tag('gather', round));
        for (const frame of framesIn(received)) b.claim(frame, slotOf(peer, frame));
      } else {
        b.recv(peer, framesIn(received));
      }
    }
  });
}
