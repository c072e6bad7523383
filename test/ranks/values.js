/** Small whole numbers, different for every rank and place, whose sums are exact in any type. */
export const valueAt = (rank, index) => ((index * 7 + rank * 13 + (index % 11) * rank) % 19) + 1;

const isBig = (Type) => Type.name.startsWith('Big');

export function arrayOf(Type, length, value) {
  const array = new Type(length);
  const big = isBig(Type);
  for (let i = 0; i < length; i++) array[i] = big ? BigInt(value(i)) : value(i);
  return array;
}

export const dataOf = (rank, length, Type = Float32Array) => arrayOf(Type, length, (i) => valueAt(rank, i));

export function sumAt(size, index) {
  let sum = 0;
  for (let rank = 0; rank < size; rank++) sum += valueAt(rank, index);
  return sum;
}

/** Counts checks and keeps a line for each that fails. */
export class Checks {
  count = 0;
  failures = [];

  equal(label, actual, expected) {
    this.count++;
    if (actual.constructor !== expected.constructor || actual.length !== expected.length) {
      this.failures.push(
        `${label}: ${actual.constructor.name}(${actual.length}), not ${expected.constructor.name}(${expected.length})`,
      );
      return;
    }
    const at = actual.findIndex((value, i) => !Object.is(value, expected[i]));
    if (at >= 0) this.failures.push(`${label}: [${at}] is ${actual[at]}, not ${expected[at]}`);
  }

  that(label, holds) {
    this.count++;
    if (!holds) this.failures.push(label);
  }
}
