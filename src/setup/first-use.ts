// The program that the loader runs when a part is not built yet. Loading is synchronous, and building is not.
import { buildPart } from './addon-build.js';
import type { Part } from './variant.js';
import { logToStderr } from './workspace.js';

try {
  await buildPart(process.argv[2] as Part, logToStderr);
} catch (error) {
  console.log((error as Error).message);
  process.exitCode = 1;
}
