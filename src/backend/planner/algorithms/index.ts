import type { CollectiveWithChoice } from '../../api.js';
import type { Algorithm, Collective } from '../plan/steps.js';
import { cRd } from './allgather/c-rd.js';
import { cRing } from './allgather/c-ring.js';
import { direct } from './allgather/direct.js';
import { hs1 } from './allgather/hs1.js';
import { hs2 } from './allgather/hs2.js';
import { mhaRd } from './allgather/mha-rd.js';
import { mhaRing } from './allgather/mha-ring.js';
import { naive } from './allgather/naive.js';
import { oRd } from './allgather/o-rd.js';
import { oRd2 } from './allgather/o-rd2.js';
import { oRing } from './allgather/o-ring.js';
import { mhaRingAllreduce } from './allreduce/mha-ring.js';
import { mlRd } from './allreduce/ml-rd.js';
import { mlRing } from './allreduce/ml-ring.js';
import { mlRs } from './allreduce/ml-rs.js';
import { rd } from './allreduce/rd.js';
import { flatRing } from './allreduce/ring.js';
import { rs } from './allreduce/rs.js';
import { slA } from './allreduce/sl-a.js';
import { slRd } from './allreduce/sl-rd.js';
import { slRs } from './allreduce/sl-rs.js';
import { alltoallByHost } from './alltoall/by-host.js';
import { alltoallPairwise } from './alltoall/pairwise.js';
import { barrier } from './barrier.js';
import { broadcastSpread } from './broadcast/spread.js';
import { broadcastTree } from './broadcast/tree.js';
import { gather, scatter } from './gather-scatter.js';
import { reduceMlRs } from './reduce/ml-rs.js';
import { reduceTree } from './reduce/tree.js';
import { reduceScatterHalving, reduceScatterRing } from './reduce-scatter.js';

export const ALGORITHMS: Record<Collective, readonly Algorithm[]> = {
  allreduce: [rd, rs, flatRing, slRd, slA, slRs, mlRd, mlRs, mlRing, mhaRingAllreduce],
  allgather: [naive, oRing, oRd, oRd2, cRing, cRd, hs1, hs2, direct, mhaRd, mhaRing],
  broadcast: [broadcastTree, broadcastSpread],
  reduce: [reduceTree, reduceMlRs],
  alltoall: [alltoallPairwise, alltoallByHost],
  reduceScatter: [reduceScatterHalving, reduceScatterRing],
  gather: [gather],
  scatter: [scatter],
  barrier: [barrier],
};

export const COLLECTIVES_WITH_CHOICE = (Object.keys(ALGORITHMS) as Collective[]).filter(
  (collective): collective is CollectiveWithChoice => ALGORITHMS[collective].length > 1,
);

/**
 * The names that a caller may ask for: the algorithms, and `auto` and the families, among which a `Selector` chooses.
 */
export function algorithmNames(collective: Collective): string[] {
  const algorithms = ALGORITHMS[collective];
  const families = new Set(algorithms.flatMap(({ family }) => family ?? []));
  return ['auto', ...algorithms.map(({ name }) => name), ...families];
}

/** Throws a RangeError that lists the choices, if there is no such algorithm. */
export function findAlgorithm(collective: Collective, name: string): Algorithm {
  const algorithm = ALGORITHMS[collective].find((candidate) => candidate.name === name);
  if (algorithm) return algorithm;
  throw new RangeError(
    `unknown ${collective} algorithm '${String(name)}'; choose one of ${algorithmNames(collective).join(', ')}`,
  );
}
