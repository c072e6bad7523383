/**
 * Finds the longest packet that a path carries, where it drops longer ones without a word: a switch with a smaller MTU
 * than its hosts, or a tunnel whose ICMP is filtered. TCP cannot learn of that, so small calls would work and large
 * ones hang.
 */

import { type Dial, type Dials, isAnswered, type Target } from './dials.js';

/** IPv4 promises this much. A path that carries less is of no use. */
export const LEAST_MTU = 576;
/** Of Ethernet and jumbo frames, and of the usual tunnels in them. */
const USUAL_MTUS = [9000, 8950, 1500, 1492, 1476, 1460, 1450, 1420, 1400, 1280];
const LENGTHS_A_ROUND = 16;
/** Long enough for TCP to send a packet again that was lost by chance. */
const GRACE_SECONDS = 0.35;
const ANSWER_SECONDS = 3;

/** Lengths above one that `passes`, and below one that `fails`. */
export function lengthsToTry(passes: number, fails: number): number[] {
  const isBetween = (length: number): boolean => length > passes && length < fails;
  const usual = [...USUAL_MTUS.flatMap((mtu) => [mtu, mtu + 1]), LEAST_MTU].filter(isBetween);
  if (usual.length > 0) return usual;
  const step = (fails - passes) / (LENGTHS_A_ROUND + 1);
  const spread = Array.from({ length: LENGTHS_A_ROUND }, (_, index) => Math.ceil(passes + (index + 1) * step));
  return [...new Set(spread)].filter(isBetween);
}

/** For a target that has answered a short packet. Gives `routeMtu` if all is well, and 0 if not even `LEAST_MTU` passes. */
export async function findPathMtu(
  dials: Dials,
  target: Target,
  routeMtu: number,
  roundTripSeconds: number,
): Promise<number> {
  const grace = GRACE_SECONDS + 4 * roundTripSeconds;
  const full = [dials.start(target, routeMtu)];
  const hasEnded = ({ outcome }: Dial): boolean => outcome !== undefined;
  await dials.until(() => full.some(hasEnded), grace);
  let [passes, fails] = [LEAST_MTU - 1, routeMtu];
  while (!full.some(isAnswered) && passes + 1 < fails) {
    full.push(dials.start(target, routeMtu));
    const tries = lengthsToTry(passes, fails).map((length) => ({ length, dial: dials.start(target, length) }));
    // The peer may be slow, so silence counts only once it has answered a short packet that was sent after the others.
    const short = dials.start(target);
    await dials.until(() => hasEnded(short), ANSWER_SECONDS);
    if (!isAnswered(short)) return routeMtu;
    await dials.until(() => full.some(isAnswered), grace);
    passes = Math.max(passes, ...tries.filter(({ dial }) => isAnswered(dial)).map(({ length }) => length));
    fails = Math.min(fails, ...tries.map(({ length }) => length).filter((length) => length > passes));
  }
  if (full.some(isAnswered)) return routeMtu;
  return passes < LEAST_MTU ? 0 : passes;
}
