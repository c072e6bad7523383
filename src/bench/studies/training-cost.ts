/** Rough costs of training, from which the studies tell how long they will take. No figure rests on them. */

import { usableCoreCount } from '../../common/cores.js';
import { defaultImageSize } from '../../trainer/index.js';
import { roundTripSeconds, type Testbed, totalRate } from '../testbed.js';
import type { Method } from './names.js';

/** Seconds of one core for an image of the usual size, and millions of parameters. */
const MODELS: Record<string, [seconds: number, millions: number]> = {
  resnet8: [0.0011, 0.08],
  resnet20: [0.0032, 0.27],
  resnet18: [0.09, 11.7],
  resnet34: [0.17, 21.8],
  resnet50: [0.22, 25.6],
  resnet101: [0.38, 44.5],
  resnet152: [0.55, 60.2],
};

/** The share of a lossless step's bytes, and the round trips, that one step of each method takes. */
const TRAFFIC: Record<Method, [bytes: number, roundTrips: number]> = {
  lossless: [1, 2],
  fp16: [0.5, 2],
  bf16: [0.5, 2],
  int8: [0.26, 2],
  powersgd: [0.06, 2],
  local: [0.06, 0.2],
  'local-int8': [0.02, 0.2],
};

export interface Workload {
  model: string;
  /** Per rank. */
  batchSize: number;
  imageSize?: number;
}

/** Roughly how long one step takes, if nothing overlaps. */
export function stepSeconds(testbed: Testbed, { model, batchSize, imageSize }: Workload, method: Method = 'lossless') {
  const [perImage, millions] = MODELS[model] ?? MODELS.resnet50;
  const area = imageSize ? (imageSize / defaultImageSize(model)) ** 2 : 1;
  const ranksPerCore = Math.max(1, testbed.hostOfRank.length / usableCoreCount());
  const [share, roundTrips] = TRAFFIC[method];
  const onLinks = (32e6 * millions * share) / totalRate(testbed) + roundTrips * roundTripSeconds(testbed);
  return ranksPerCore * (perImage * area * batchSize + 0.004 * millions) + onLinks;
}

/** Roughly how long it takes to start a job, build the model and send it to all ranks. */
export function startSeconds(testbed: Testbed, model: string): number {
  return 3 + stepSeconds(testbed, { model, batchSize: 12 });
}
