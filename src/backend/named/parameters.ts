/** `broadcastParameters`: nothing is overwritten until all ranks are known to hold the same arrays. */

import { SealringError } from '../../common/errors.js';
import type { ParameterArrays, RootOptions, TypedArray } from '../api.js';
import { checkOptions, checkRank } from '../calls/arguments.js';
import { BARRIER, broadcast } from '../calls/collectives.js';
import { elementTypeOf } from '../calls/element-types.js';
import { allgatherObject } from '../calls/objects.js';
import { andThen, type Member, type Round } from '../calls/round.js';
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

export function broadcastParameters(
  member: Member,
  packer: Packer,
  parameters: ParameterArrays,
  options: RootOptions,
): Round<unknown> {
  checkOptions(options);
  const root = checkRank(options.root ?? 0, 'root', member.size);
  if (typeof parameters !== 'object' || parameters === null || ArrayBuffer.isView(parameters)) {
    throw new TypeError('parameters must be a Map or an object of typed arrays');
  }
  const arrays = new Map<string, TypedArray>(parameters instanceof Map ? parameters : Object.entries(parameters));
  const manifest: Manifest = new Map();
  for (const [name, data] of arrays) {
    const type = elementTypeOf(data, `parameter ${JSON.stringify(name)}`);
    manifest.set(name, `${data.length} ${type}`);
  }
  const rounds = new Map([...arrays].map(([name, data]) => [name, broadcast(member, data, { root })]));
  return andThen(allgatherObject(member, manifest, `broadcastParameters from root ${root}`), (manifests) => {
    checkManifests(manifests, root);
    const names = [...manifests[root].keys()];
    const batches = packer.batch(names.map((name) => ({ round: rounds.get(name) as Round<TypedArray> })));
    const from = (index: number): Round<unknown> => {
      const round = packer.pack(batches[index]);
      return index + 1 < batches.length ? andThen(round, () => from(index + 1)) : round;
    };
    return batches.length > 0 ? from(0) : BARRIER;
  });
}
