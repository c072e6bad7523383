import { createCipheriv } from 'node:crypto';
import type { Communicator, TypedArray } from '../../backend/index.js';
import { typeOf } from '../../optimizer/checks.js';
import { type Outline, outlineOf } from './outline.js';
import { copyArray, isAlike, restoreInto } from './restore.js';

interface Description {
  type: string;
  length: number;
  digest: string;
}

/** Digests are taken in pieces, as one call takes at most 2 GiB. */
const DIGEST_PIECE_BYTES = 2 ** 30;

/** The digest is a GMAC, which is three times as fast as SHA-256. Ranks trust one another, so its key need be no secret. */
function describe(array: TypedArray): Description {
  const hash = createCipheriv('aes-128-gcm', new Uint8Array(16), new Uint8Array(12));
  for (let done = 0; done < array.byteLength; done += DIGEST_PIECE_BYTES) {
    const bytes = Math.min(DIGEST_PIECE_BYTES, array.byteLength - done);
    hash.setAAD(new Uint8Array(array.buffer, array.byteOffset + done, bytes));
  }
  hash.final();
  return { type: typeOf(array), length: array.length, digest: hash.getAuthTag().toString('base64') };
}

const isSame = (a: Description | undefined, b: Description): boolean => a?.type === b.type && a.digest === b.digest;

/** It looks the type up by name, so that a Buffer is copied into a plain Uint8Array. */
const makeArray = (type: string, length: number): TypedArray => new (Reflect.get(globalThis, type))(length);

/** A copy of a user's values. It is taken again and again into the same memory. */
export class Snapshot {
  outline: Outline = { kind: 'object', entries: [] };
  arrays: TypedArray[] = [];

  /** Makes this a copy of an outline and its arrays. It allocates only for an array that is new or has grown or shrunk. */
  copy({ outline, arrays }: { outline: Outline; arrays: readonly TypedArray[] }): void {
    this.outline = outline;
    this.arrays = arrays.map((array, index) => {
      const old = this.arrays[index];
      const copy = old && isAlike(old, array) ? old : makeArray(typeOf(array), array.length);
      copyArray(array, copy);
      return copy;
    });
  }

  async take(values: object): Promise<void> {
    this.copy(await outlineOf(values));
  }

  restoreInto(values: object): Promise<void> {
    return restoreInto(values, this.outline, this.arrays);
  }

  /**
   * A collective that makes every rank's snapshot equal to the root's. Only arrays that differ somewhere are sent,
   * so after a plain loss of a rank the network carries little more than digests.
   */
  async matchRoot(world: Communicator, root: number): Promise<void> {
    if (world.size === 1) return;
    const described = await world.allgatherObject(this.arrays.map(describe));
    this.outline = await world.broadcastObject(this.outline, { root });
    this.arrays = described[root].map(({ type, length }, index) => {
      const own = described[world.rank][index];
      return own?.type === type && own.length === length ? this.arrays[index] : makeArray(type, length);
    });
    const differing = this.arrays.filter((_, i) => !described.every((theirs) => isSame(theirs[i], described[root][i])));
    await Promise.all(differing.map((array) => world.broadcast(array, { root })));
  }
}
