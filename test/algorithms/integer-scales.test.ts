/** An integer is scaled as JavaScript would: Math.floor of the float64 product. */

import { expect, test } from 'vitest';
import type { TypedArray } from '../../src/backend/api.js';
import { withNetwork } from '../security/network.js';

const CASES: [TypedArray, { prescale?: number; postscale?: number }, (number | bigint)[]][] = [
  [Int32Array.of(49, 1, 5), { postscale: 1 / 3 }, [49, 1, 5]],
  [Int32Array.of(10, -10, 11), { prescale: 0.7 }, [21, -21, 21]],
  [Int8Array.of(100, -100, -1), { postscale: 1 / 3 }, [100, -100, -1]],
  [Uint16Array.of(10, 60_000, 9), { postscale: 0.3 }, [9, 54_000, 8]],
  [Uint32Array.of(2 ** 32 - 1, 7), { postscale: 1 / 3 }, [2 ** 32 - 1, 7]],
  [Uint8ClampedArray.of(49, 255, 5), { postscale: 1 / 3 }, [49, 255, 5]],
  [BigInt64Array.of(49n, -1n, 10n ** 15n), { postscale: 1 / 3 }, [49n, -1n, 10n ** 15n]],
  // Past 2^53 a float64 would lose the last digits, so the product is exact.
  [BigUint64Array.of(2n ** 60n + 2n), { postscale: 0.5 }, [3n * 2n ** 59n + 3n]],
];

test.each(CASES)('three ranks sum %o with %o', (values, scales, expected) =>
  withNetwork(3, {}, async (network) => {
    const arrays = network.ranks.map(() => values.slice());
    expect((await network.settle(network.sum(arrays, scales))).filter(Boolean)).toEqual([]);
    for (const array of arrays) expect([...array]).toEqual(expected);
  }),
);
