/** Fits the simulator's parameters to measured times, so that it also ranks what was not measured. */

import type { Parameters } from '../plan/parameters.js';

export interface Observation {
  readonly microseconds: number;
  predict(parameters: Parameters): number;
}

/** Multiplies one parameter. */
type Knob = (parameters: Parameters, factor: number) => Parameters;

const KNOBS: Knob[] = [
  ...(['network', 'messaging', 'sharedMemory', 'cipher', 'reduction'] as const).flatMap((part) =>
    (['latency', 'bandwidth'] as const).map(
      (field): Knob =>
        (all, factor) => ({ ...all, [part]: { ...all[part], [field]: all[part][field] * factor } }),
    ),
  ),
  ...(['hostBandwidth', 'contextSwitch'] as const).map(
    (field): Knob =>
      (all, factor) => ({ ...all, [field]: all[field] * factor }),
  ),
];

/** A weak pull towards the start, which holds the parameters that the measurements say nothing about. */
const PULL = 0.001;
const FACTORS = [4, 2, 1.4, 1.15, 1.05];
const MOST_PASSES = 12;

/** Coordinate descent on the mean squared error of the logarithms. */
export function fitParameters(start: Parameters, observations: readonly Observation[]): Parameters {
  const costOf = (parameters: Parameters, moves: readonly number[]): number =>
    observations.reduce((sum, seen) => sum + Math.log(seen.predict(parameters) / seen.microseconds) ** 2, 0) /
      Math.max(1, observations.length) +
    PULL * moves.reduce((sum, move) => sum + move ** 2, 0);

  let best = { parameters: start, moves: KNOBS.map(() => 0), cost: costOf(start, []) };
  const improves = (knob: number, factor: number): boolean => {
    const parameters = KNOBS[knob](best.parameters, factor);
    const moves = best.moves.with(knob, best.moves[knob] + Math.log(factor));
    const cost = costOf(parameters, moves);
    if (!(cost < best.cost)) return false;
    best = { parameters, moves, cost };
    return true;
  };
  for (const factor of FACTORS) {
    for (let pass = 0; pass < MOST_PASSES; pass++) {
      const turned = KNOBS.filter((_, knob) => improves(knob, factor) || improves(knob, 1 / factor));
      if (turned.length === 0) break;
    }
  }
  return best.parameters;
}
