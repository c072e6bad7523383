/** Moves the state of compression and local steps between the ranks and a checkpoint, which only the first rank has. */
import type { Communicator, TypedArray } from '../../backend/index.js';
import { bytesOf } from '../arrays.js';
import { badFile } from '../files.js';
import type { Hyperparameters } from '../run/hyperparameters.js';
import type { Replica } from '../run/replica.js';
import { onRankZero } from '../run/together.js';
import type { Tensor } from './safetensors.js';

const SHARED = 'optimizer.shared.';
const OF_A_RANK = /^optimizer\.rank(\d+)\./;
const prefixOf = (rank: number): string => `optimizer.rank${rank}.`;

export const isSlowLinkTensor = (name: string): boolean => name.startsWith(SHARED) || OF_A_RANK.test(name);

/** State that was saved under one method means nothing under another. */
export const methodOf = ({ compression, compressionRank = 4, localSteps }: Hyperparameters): string =>
  [compression === 'int8' && 'int8', compression === 'powersgd' && `powersgd ${compressionRank}`, localSteps && 'local']
    .filter(Boolean)
    .join();

const flat = (data: TypedArray): Tensor => ({ data, shape: [data.length] });

/** The live arrays that are the same on every rank. */
export function sharedTensors({ optimizer }: Replica): Map<string, Tensor> {
  return new Map([...optimizer.slowLinkState.shared].map(([name, data]) => [SHARED + name, flat(data)]));
}

/** A collective. The first rank gets every rank's own state. */
export async function gatherOwnState(world: Communicator, replica: Replica): Promise<Map<string, Tensor>> {
  const own = [...replica.ownState];
  const gathered = await Promise.all(own.map(([, array]) => world.gather(array)));
  const tensors = new Map<string, Tensor>();
  for (let rank = 0; world.rank === 0 && rank < world.size; rank++) {
    for (const [i, [name, { length }]] of own.entries()) {
      tensors.set(prefixOf(rank) + name, flat(gathered[i].subarray(rank * length, (rank + 1) * length)));
    }
  }
  return tensors;
}

/**
 * A collective that gives each rank its state from the first rank's checkpoint. Where there are more ranks than before,
 * the saved ones are used again in turn, which keeps their mean about the same.
 */
export async function restoreSlowLinkState(
  world: Communicator,
  replica: Replica,
  saved: { path: string; tensors: ReadonlyMap<string, Tensor> } | undefined,
): Promise<void> {
  const [shared, own] = [[...sharedTensors(replica)], [...replica.ownState]];
  const bytesFor = (name: string, live: TypedArray): Buffer => {
    const data = saved?.tensors.get(name)?.data;
    if (data?.byteLength === live.byteLength) return bytesOf(data);
    throw badFile(saved?.path ?? '', `lacks "${name}", or has it in another size`);
  };
  const joined = await onRankZero(world, () => {
    for (const [name, { data }] of shared) bytesOf(data).set(bytesFor(name, data));
    const ranks =
      new Set([...(saved?.tensors.keys() ?? [])].flatMap((name) => OF_A_RANK.exec(name)?.[1] ?? [])).size || 1;
    return own.map(([name, array]) =>
      Buffer.concat(Array.from({ length: world.size }, (_, rank) => bytesFor(prefixOf(rank % ranks) + name, array))),
    );
  });
  await Promise.all([
    ...shared.map(([, { data }]) => world.broadcast(data)),
    ...own.map(async ([, array], i) => bytesOf(array).set(await world.scatter(joined?.[i] ?? Buffer.alloc(0)))),
  ]);
}
