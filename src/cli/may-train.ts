/** Guesses whether a command needs ONNX Runtime, which is too large to install for a job that trains nothing. */
import { readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { packageFile } from '../launch/programs.js';

const SCRIPT = /\.[cm]?[jt]s$/;
const IMPORT = /\b(?:from|import|require)\s*\(?\s*['"]([^'"]+)['"]/g;

function importsTrainer(file: string, seen: Set<string>): boolean {
  if (seen.has(file)) return false;
  seen.add(file);
  let source: string;
  try {
    source = readFileSync(file, 'utf8');
  } catch {
    return false;
  }
  return [...source.matchAll(IMPORT)].some(
    ([, name]) =>
      name === 'sealring/trainer' || (name.startsWith('.') && importsTrainer(resolve(dirname(file), name), seen)),
  );
}

/** True for `train` and `bench train`, and for a script that imports `sealring/trainer` itself or through its files. */
export function mayTrain(command: readonly string[]): boolean {
  // Our own command line can load the trainer, but does so only for the word `train`.
  const seen = new Set([packageFile('dist/cli/main.js'), resolve(process.argv[1] ?? '')]);
  return command.some((word) => word === 'train' || (SCRIPT.test(word) && importsTrainer(resolve(word), seen)));
}
