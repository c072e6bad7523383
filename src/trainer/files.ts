import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { badFile, reasonOf } from '../common/file-errors.js';

export { badFile, reasonOf };

const MOST_PER_READ = 1 << 30;

/** Unlike `readFileSync`, this reads files above 2 GiB, and the result starts its own buffer. */
export function readWhole(path: string): Buffer {
  let file: number | undefined;
  try {
    file = openSync(path, 'r');
    const bytes = Buffer.allocUnsafeSlow(fstatSync(file).size);
    let filled = 0;
    while (filled < bytes.length) {
      const count = readSync(file, bytes, filled, Math.min(MOST_PER_READ, bytes.length - filled), filled);
      if (count === 0) break;
      filled += count;
    }
    return bytes.subarray(0, filled);
  } catch (error) {
    throw badFile(path, `cannot be read: ${reasonOf(error)}`);
  } finally {
    if (file !== undefined) closeSync(file);
  }
}
