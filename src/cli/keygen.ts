import type { Command } from 'commander';
import { defaultKeyPath, writeKeyFile } from '../backend/security/key-file.js';
import { isSameFile } from '../common/output-file.js';

export function register(program: Command): void {
  program
    .command('keygen')
    .description('make the key that ranks share when `sealring run` does not start them')
    .argument('[file]', 'where to write it (default: ~/.config/sealring/key)')
    .option('-o, --output <file>', 'the same as [file]')
    .addHelpText(
      'after',
      '\nExample:\n  sealring keygen job.key\n  SEALRING_KEY_FILE=$PWD/job.key mpirun -x SEALRING_KEY_FILE -np 2 node train.js',
    )
    .action((file: string | undefined, { output }: { output?: string }) => {
      if (file !== undefined && output !== undefined && !isSameFile(file, output)) {
        throw new TypeError(`keygen writes one file, but both ${file} and ${output} were named`);
      }
      const path = file ?? output ?? defaultKeyPath();
      writeKeyFile(path);
      console.log(`Wrote a new key to ${path}. Copy it to every host over a channel that you trust, such as scp.`);
    });
}
