import { Argument, type Command } from 'commander';
import { logToStderr } from '../setup/workspace.js';

/** Each gives a path, after building what lies there if need be. */
const PLACES: Record<string, () => Promise<string>> = {
  library: async () => (await import('../setup/addon-path.js')).locatePart('library'),
  mpi: async () => (await import('../setup/addon-build.js')).buildPart('preload', logToStderr),
  python: async () => (await import('../launch/programs.js')).PYTHON_FOLDER,
};

export function register(program: Command): void {
  program
    .command('locate')
    .description('print the path of a part that programs other than Node load, building it if need be')
    .addArgument(new Argument('<part>').choices(Object.keys(PLACES)))
    .addHelpText('after', '\nExample:\n  sealring locate library')
    .action(async (part: string) => console.log(await PLACES[part]()));
}
