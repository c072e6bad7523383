#!/usr/bin/env node
import { outliveHangUpUnlessOnTerminal } from '../launch/interruption.js';
import { program } from './program.js';

outliveHangUpUnlessOnTerminal();

// A reader that has seen enough, such as `head`, is no failure.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
  process.exit();
});

try {
  await program.parseAsync();
} catch (error) {
  const wantsStack = process.env.SEALRING_LOG_LEVEL === 'debug';
  if (wantsStack) console.error(error);
  else console.error(`sealring: ${error instanceof Error ? error.message : error}`);
  // At once: a rank that lingered would leave the others waiting for it.
  process.exit(1);
}
