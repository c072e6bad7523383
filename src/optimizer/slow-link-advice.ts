/** Says, once in a process, that training mostly waits, and for what: a rank, a link, or the network as a whole. */

import type { Communicator } from '../backend/index.js';
import { Flag } from './flags.js';
import { logOf } from './log.js';
import type { GradientOptions } from './options.js';

/** A verdict needs this much evidence, so that one pause does not decide it. */
const LEAST_SECONDS = 10;
const LEAST_EXCHANGES = 3;
/** A rank that waits this share of its time asks the others why, at ever longer intervals. */
const SHARE_WORTH_ASKING = 0.3;

let said = false;

/** Ranks also wait for a slow peer, but that peer does not. So the network is blamed only if every rank waits. */
export class SlowLinkAdvice {
  /** The end of the first exchange, which includes the time that ranks took to start. */
  private first: { time: number; waitedSeconds: number } | undefined;
  private exchanges = 0;
  private share = 0;
  private nextQuestion = 0;

  constructor(
    private readonly world: Pick<Communicator, 'rank' | 'size' | 'info' | 'diagnose'>,
    private readonly options: GradientOptions,
  ) {}

  /** Adds this rank's verdict to the flags of an exchange. */
  vote(flags: Uint8Array): void {
    flags[Flag.keepsUp] = this.share > 0.5 ? 0 : 1;
  }

  /** Call it when an exchange has ended, with the total of all waits so far and the time in seconds. */
  count(flags: Uint8Array, waitedSeconds: number, time: number = performance.now() / 1000): void {
    if (said || this.options.slowLinkAdvice === 'off') return;
    if (!flags[Flag.keepsUp]) this.blameNetwork();
    this.first ??= { time, waitedSeconds };
    const seconds = time - this.first.time;
    if (this.exchanges++ < LEAST_EXCHANGES || seconds < LEAST_SECONDS) return;
    this.share = (waitedSeconds - this.first.waitedSeconds) / seconds;
    if (this.share < SHARE_WORTH_ASKING || seconds < this.nextQuestion) return;
    this.nextQuestion = 2 * seconds;
    this.blameSlowest();
  }

  /** If rank 0 is the slow one it does not wait, so the last rank speaks for it. */
  private blameSlowest(): void {
    const { world } = this;
    if (said || (world.rank !== 0 && world.rank !== world.size - 1)) return;
    const { cause, text, ranks } = world.diagnose();
    const isMineToTell = ranks.includes(0) === (world.rank !== 0);
    if (isMineToTell && (cause === 'computing' || cause === 'link'))
      this.say(`training waits ${this.percent()}: ${text}`);
  }

  private blameNetwork(): void {
    if (this.world.rank !== 0 || this.world.info.hosts.length === 1) return;
    this.blameSlowest();
    const advice = `${remedy(this.options)} would send less, at some risk to accuracy`;
    if (!said) this.say(`training waits for the network ${this.percent()}; ${advice}`);
  }

  private percent(): string {
    return `${Math.round(100 * this.share)} % of the time`;
  }

  private say(note: string): void {
    said = true;
    logOf(this.world).write('warn', note);
  }
}

function remedy({ slowLinkAdvice, compression, localSteps, op }: GradientOptions): string {
  const [int8, powerSgd, local, average] =
    slowLinkAdvice === 'flags'
      ? ['--compression int8', '--compression powersgd', '--local-steps', 'without --use-adasum']
      : ["compression: 'int8'", "compression: 'powersgd'", 'localSteps', "with op: 'average'"];
  if (op === 'adasum') return `${int8} ${average}`;
  if (localSteps !== undefined) return compression === 'int8' ? `a larger ${local}` : `${int8} or a larger ${local}`;
  if (compression === 'powersgd') return `${local} in its place`;
  return compression === 'int8' ? `${powerSgd} or ${local}` : `${int8}, ${powerSgd} or ${local}`;
}
