/** `broadcastParameters`: nothing is overwritten until all ranks are known to hold the same arrays. */

import { SealringError } from '../../common/errors.js';
import type { ParameterArrays, RootOptions, TypedArray } from '../api.js';
import { checkRank } from '../calls/arguments.js';
import { BARRIER, broadcast } from '../calls/collectives.js';
import { elementTypeOf } from '../calls/element-types.js';
import { allgatherObject } from '../calls/objects.js';
import { andThen, type Member, type Transfer } from '../calls/transfer.js';
import { pin } from '../engine/pin.js';
import type { Packer } from './packer.js';

/** Each name's length and type. */
type Manifest = Map<string, string>;

function checkManifests(manifests: readonly Manifest[], root: number): void {
  const expected = manifests[root];
  for (const [rank, manifest] of manifests.entries()) {
    const name = [...expected.keys(), ...manifest.keys()].find((key) => expected.get(key) !== manifest.get(key));
    if (name === undefined) continue;
    const [theirs, ours] = [expected, manifest].map((side) => side.get(name) ?? 'no such array');
    throw new SealringError(
      'ERR_MISMATCH',
      `broadcastParameters: for ${JSON.stringify(name)}, rank ${root} has ${theirs}, but rank ${rank} has ${ours}`,
    );
  }
}

/** An exchange of manifests, and then one broadcast for each batch of arrays. */
export function broadcastParameters(
  member: Member,
  packer: Packer,
  parameters: ParameterArrays,
  options: RootOptions,
  asynchronous: boolean,
): Transfer<unknown> {
  const root = checkRank(options.root ?? 0, 'root', member.size);
  if (typeof parameters !== 'object' || parameters === null || ArrayBuffer.isView(parameters)) {
    throw new TypeError('parameters must be a Map or an object of typed arrays');
  }
  const arrays = new Map<string, TypedArray>(parameters instanceof Map ? parameters : Object.entries(parameters));
  const manifest: Manifest = new Map();
  for (const [name, data] of arrays) {
    const type = elementTypeOf(data, `parameter ${JSON.stringify(name)}`);
    if (asynchronous) pin(data);
    manifest.set(name, `${data.length} ${type}`);
  }
  const transfers = new Map([...arrays].map(([name, data]) => [name, broadcast(member, data, { root })]));
  return andThen(allgatherObject(member, manifest, { call: 'broadcastParameters', root }), (manifests) => {
    checkManifests(manifests, root);
    const names = [...manifests[root].keys()];
    const batches = packer.batch(names.map((name) => ({ transfer: transfers.get(name) as Transfer<TypedArray> })));
    const from = (index: number): Transfer<unknown> => {
      const transfer = packer.pack(batches[index]);
      return index + 1 < batches.length ? andThen(transfer, () => from(index + 1)) : transfer;
    };
    return batches.length > 0 ? from(0) : BARRIER;
  });
}
