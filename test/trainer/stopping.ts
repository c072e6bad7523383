/** A run that a test can interrupt, and the same run left alone. */
import { join } from 'node:path';
import { writeMlp } from './mlp.js';
import { noisyTables } from './noisy-table.js';

export async function stoppableRun(folderWith: (files?: Record<string, string>) => string) {
  const [folder, data] = [folderWith(), folderWith(noisyTables())];
  const file = (name: string): string => join(folder, name);
  await writeMlp(file('net.onnx'), 4, 2);
  const settings = '--optimizer adamw --lr 0.1 --epochs 20 --standardize --keep-best --threads 1 --json'.split(' ');
  return {
    file,
    /** The flags of a run whose files are called `name`. */
    flags: (name: string): string[] => [
      ...['--model', file('net.onnx'), '--data', data, ...settings],
      ...['--checkpoint', file(name), '--log', file(`${name}.jsonl`)],
    ],
    /** Makes each step slower than the last, until there is a file `finish`. */
    slowly: { ELASTIC_FOLDER: folder, NODE_OPTIONS: `--import=${new URL('slow-steps.js', import.meta.url)}` },
  };
}
