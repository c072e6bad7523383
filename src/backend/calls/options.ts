/** The options that each public call knows. Their values are checked where they are used. */

import { optionCheck } from '../../common/options.js';

const REDUCTION = ['op', 'dtype', 'prescale', 'postscale', 'compression', 'out'];
const ALIASES = { output: 'out', src: 'root', dst: 'root', reduce_op: 'op', algo: 'algorithm' };

const check = (call: string, ...names: string[]) => optionCheck(call, names, { aliases: ALIASES });

/** A blocking call shares the check of its asynchronous twin. */
export const OPTION_CHECKS = {
  allreduce: check('allreduce', ...REDUCTION, 'algorithm', 'after', 'name'),
  reduce: check('reduce', ...REDUCTION, 'root', 'name'),
  reduceScatter: check('reduceScatter', ...REDUCTION, 'name'),
  allgather: check('allgather', 'algorithm', 'out', 'name'),
  gather: check('gather', 'root', 'out', 'name'),
  scatter: check('scatter', 'root', 'out', 'name'),
  broadcast: check('broadcast', 'root', 'name'),
  alltoall: check('alltoall', 'splits', 'out', 'name'),
  groupedAllreduce: check('groupedAllreduce', ...REDUCTION, 'algorithm', 'name'),
  groupedAllgather: check('groupedAllgather', 'algorithm', 'out', 'name'),
  groupedReduceScatter: check('groupedReduceScatter', ...REDUCTION, 'name'),
  sparseAllreduce: check('sparseAllreduce', 'op', 'name'),
  broadcastObject: check('broadcastObject', 'root', 'name'),
  allgatherObject: check('allgatherObject', 'name'),
  broadcastParameters: check('broadcastParameters', 'root'),
};

export type CallName = keyof typeof OPTION_CHECKS;
