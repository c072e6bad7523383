/** The options that each public call knows. Their values are checked where they are used. */

import { type OptionCheck, optionCheck } from '../../common/options.js';
import type { CollectiveWithChoice } from '../api.js';
import { ignoredAlgorithmCheck } from './algorithm-option.js';

const REDUCTION = ['op', 'dtype', 'prescale', 'postscale', 'compression', 'out'];
const ALIASES = { output: 'out', src: 'root', dst: 'root', reduce_op: 'op', algo: 'algorithm' };

const check = (call: string, ...names: string[]) => optionCheck(call, names, { aliases: ALIASES });

/** For a call that also takes `algorithm`, and goes on if it lacks the one named. */
function checkWithAlgorithm(call: string, collective: CollectiveWithChoice, ...names: string[]): OptionCheck {
  const [checkKeys, checkAlgorithm] = [check(call, ...names, 'algorithm'), ignoredAlgorithmCheck(collective)];
  return (options, log) => {
    checkKeys(options, log);
    checkAlgorithm((options as { algorithm?: unknown }).algorithm, log);
  };
}

/** A blocking call shares the check of its asynchronous twin. */
export const OPTION_CHECKS = {
  allreduce: check('allreduce', ...REDUCTION, 'algorithm', 'after', 'name'),
  reduce: checkWithAlgorithm('reduce', 'reduce', ...REDUCTION, 'root', 'name'),
  reduceScatter: checkWithAlgorithm('reduceScatter', 'reduceScatter', ...REDUCTION, 'name'),
  allgather: check('allgather', 'algorithm', 'out', 'name'),
  gather: check('gather', 'root', 'out', 'name'),
  scatter: check('scatter', 'root', 'out', 'name'),
  broadcast: checkWithAlgorithm('broadcast', 'broadcast', 'root', 'name'),
  alltoall: checkWithAlgorithm('alltoall', 'alltoall', 'splits', 'out', 'name'),
  groupedAllreduce: check('groupedAllreduce', ...REDUCTION, 'algorithm', 'name'),
  groupedAllgather: check('groupedAllgather', 'algorithm', 'out', 'name'),
  groupedReduceScatter: checkWithAlgorithm('groupedReduceScatter', 'reduceScatter', ...REDUCTION, 'name'),
  sparseAllreduce: check('sparseAllreduce', 'op', 'name'),
  broadcastObject: check('broadcastObject', 'root', 'name'),
  allgatherObject: check('allgatherObject', 'name'),
  broadcastParameters: check('broadcastParameters', 'root'),
};

export type CallName = keyof typeof OPTION_CHECKS;
