/** Says, once in a process, that training mostly waits for the network, and what would help. */

import type { Communicator } from '../backend/index.js';
import { Flag } from './flags.js';
import { logOf } from './log.js';
import type { GradientOptions } from './options.js';

/** A verdict needs this much evidence, so that one pause does not decide it. */
const LEAST_SECONDS = 10;
const LEAST_EXCHANGES = 3;

let said = false;

/** Ranks also wait for a slow peer, but that peer does not. So the network is blamed only if every rank waits. */
export class SlowLinkAdvice {
  /** The end of the first exchange, which includes the time that ranks took to start. */
  private first: { time: number; waitedSeconds: number } | undefined;
  private exchanges = 0;
  private share = 0;

  constructor(
    private readonly world: Pick<Communicator, 'rank' | 'info'>,
    private readonly options: GradientOptions,
  ) {}

  /** Adds this rank's verdict to the flags of an exchange. */
  vote(flags: Uint8Array): void {
    flags[Flag.keepsUp] = this.share > 0.5 ? 0 : 1;
  }

  /** Call it when an exchange has ended, with the total of all waits so far and the time in seconds. */
  count(flags: Uint8Array, waitedSeconds: number, time: number = performance.now() / 1000): void {
    if (!flags[Flag.keepsUp]) this.say();
    this.first ??= { time, waitedSeconds };
    const seconds = time - this.first.time;
    if (this.exchanges++ < LEAST_EXCHANGES || seconds < LEAST_SECONDS) return;
    this.share = (waitedSeconds - this.first.waitedSeconds) / seconds;
  }

  private say(): void {
    const { world, options } = this;
    if (said || world.rank !== 0 || world.info.hosts.length === 1 || options.slowLinkAdvice === 'off') return;
    said = true;
    const finding = `training waits for the network ${Math.round(100 * this.share)} % of the time`;
    logOf(world).write('warn', `${finding}; ${remedy(options)} would send less, at some risk to accuracy`);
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
