import type { Command } from 'commander';
import { checkOutput, writeOutput } from '../common/output-file.js';
import type { PredictOptions } from '../trainer/index.js';
import { choice, decimal, integer, list } from './arguments.js';

type Flags = PredictOptions & { json?: boolean; output?: string };

const EXAMPLES = `
Examples:
  sealring predict --model trained.onnx --data photo.jpg
  sealring predict --model trained.onnx --data new-rows.csv -o predictions.csv`;

async function run({ json, output, ...options }: Flags): Promise<void> {
  const { openPrediction } = await import('../trainer/predict/predict.js');
  const { PREDICTIONS_KIND, predictionsAsCsv } = await import('../trainer/predict/csv.js');
  const pending = await openPrediction({ ...options, onNote: (note) => console.error(note) });
  if (output !== undefined) {
    const inputs = { 'the model': options.model, 'the data': pending.paths };
    checkOutput(output, { inputs, kind: PREDICTIONS_KIND, allowStream: true });
  }
  const result = await pending.run();
  if (output !== undefined) {
    const table = predictionsAsCsv(result);
    // Excel takes a file without a byte-order mark for Windows-1252, which garbles any name beyond ASCII.
    writeOutput(output, /\P{ASCII}/u.test(table) ? `\ufeff${table}` : table, { allowStream: true });
    console.error(`wrote ${result.predictions.length} prediction(s) to ${output}`);
  }
  if (json) console.log(JSON.stringify(result, null, 2));
  else if (output === undefined) process.stdout.write(predictionsAsCsv(result));
}

export function register(program: Command): void {
  program
    .command('predict')
    .description('run a trained ONNX model on images, arrays or a table')
    .requiredOption('--model <file>', 'an ONNX file, as `train --export` writes')
    .requiredOption('--data <name|path>', 'an image, a .npy, .npz, IDX or CSV file, or a folder; labels are not needed')
    .option('-o, --output <file>', 'write the predictions as CSV here, and not to standard output')
    .option('--json', 'print the predictions as JSON')
    .option('--batch-size <n>', 'examples at a time (default: 64)', integer(1))
    .option('--threads <n>', 'compute threads (default: all cores)', integer(1, 1024))
    .optionsGroup('For a model that does not record them:')
    .option(
      '--loss <name>',
      'what it was trained with (default: cross-entropy)',
      choice(['cross-entropy', 'mse', 'bce']),
    )
    .option('--divide-by <n>', 'divide the stored values by this (default: 255 for bytes, else 1)', decimal(0))
    .option('--mean <values>', 'subtract from the inputs, per channel or column', list(decimal()))
    .option('--std <values>', 'then divide by these', list(decimal(0)))
    .option('--image-size <pixels>', "side to scale images to (default: the model's, else 224)", integer(1, 8192))
    .option('--ignore-columns <names>', "a CSV file's columns that are not features", list(String))
    .addHelpText('after', EXAMPLES)
    .action(run);
}
