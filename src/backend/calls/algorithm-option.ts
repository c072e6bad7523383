/** The `algorithm` option of the collectives that have a choice. */

import type { Log } from '../../common/log.js';
import type { CollectiveWithChoice } from '../api.js';
import { algorithmNames, COLLECTIVES_WITH_CHOICE } from '../planner/algorithms/index.js';

const NAMES = Object.fromEntries(COLLECTIVES_WITH_CHOICE.map((each) => [each, algorithmNames(each)]));

const complaint = (collective: CollectiveWithChoice, name: unknown): string =>
  `algorithm must be one of ${NAMES[collective].join(', ')}, not ${String(name)}`;

/**
 * Allreduce and all-gather refuse a name that they lack. The others take `auto` for it, because earlier releases let a
 * program pass them the options of its allreduce.
 */
export function algorithmOf(collective: CollectiveWithChoice, name = 'auto'): string {
  if (name === 'auto' || NAMES[collective].includes(name)) return name;
  if (collective === 'allreduce' || collective === 'allgather') throw new RangeError(complaint(collective, name));
  return 'auto';
}

/** Makes a check that warns, once, when `algorithmOf` will take `auto` in place of the name given. */
export function ignoredAlgorithmCheck(collective: CollectiveWithChoice): (name: unknown, log?: Log) => void {
  let warned = false;
  return (name, log) => {
    if (warned || name === undefined || NAMES[collective].includes(name as string)) return;
    warned = true;
    log?.write('warn', `${collective} takes auto: ${complaint(collective, name)}`);
  };
}
