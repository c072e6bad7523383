// The program that the loader runs when the addon is not built yet. Loading is synchronous, and building is not.
import { buildAddon } from './addon-build.js';
import { logToStderr } from './workspace.js';

try {
  await buildAddon({ log: logToStderr });
} catch (error) {
  console.log((error as Error).message);
  process.exitCode = 1;
}
