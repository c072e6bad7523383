import { setTimeout as sleep } from 'node:timers/promises';

export { sleep };

/** The error that `work` throws or rejects with, if any. */
export async function errorOf(work) {
  try {
    await work();
  } catch (error) {
    return error;
  }
}

/** Notes whether `work` fails with this code or class of error, and a message that fits. */
export async function checkRefusal(checks, label, work, kind, pattern = /./) {
  const error = await errorOf(work);
  checks.that(`${label}: got ${error}`, (error?.code === kind || error?.name === kind) && pattern.test(error.message));
}

/** Numbers from 0 up to 1. */
export function seeded(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1);
  return () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state / 2 ** 32;
  };
}

export function shuffled(items, random) {
  const keyed = items.map((item) => [random(), item]);
  return keyed.sort(([a], [b]) => a - b).map(([, item]) => item);
}

export const range = (length) => Array.from({ length }, (_, index) => index);
export const joinAll = (Type, parts) => Type.from(parts.flatMap((part) => [...part]));
