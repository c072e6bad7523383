import { seededRandom } from '../../src/optimizer/random.js';

/** Few rows with many wrong labels, so that a model's test accuracy rises and then falls. No column is near 0. */
export function noisyTables(): Record<string, string> {
  const random = seededRandom(5);
  const table = (count: number, noise: number): string => {
    const rows = Array.from({ length: count }, () => {
      const values = [random(), random(), random(), random()];
      const label = values[0] > 0.5 !== random() < noise;
      return [...values.map((value, i) => (10 ** i * (3 + value)).toFixed(5)), label ? 'yes' : 'no'];
    });
    return ['a,b,c,d,label', ...rows].join('\n');
  };
  return { 'train.csv': table(48, 0.3), 'test.csv': table(101, 0) };
}

export const readLog = (text: string): Record<string, number>[] =>
  text
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
