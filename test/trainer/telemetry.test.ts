import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { canEmulate } from '../support/cluster.js';
import { runCommand, SEALRING } from '../support/command.js';
import { scratchFolders } from './files.js';
import { stoppableRun } from './stopping.js';

const folderWith = scratchFolders();

// The telemetry keeps a device id and its queue in the user's cache. It stays off by itself under CI's variables, so
// the run gets none, and it gets no network in case this test fails.
test.skipIf(!canEmulate)("training does not start ONNX Runtime's telemetry", async () => {
  const { flags } = await stoppableRun(folderWith);
  const cache = folderWith();
  const variables = [`PATH=${process.env.PATH}`, `HOME=${cache}`, `XDG_CACHE_HOME=${cache}`];
  const offline = ['unshare', '--user', '--map-root-user', '--net', 'env', '-i', ...variables];
  const { exitCode, stderr } = await runCommand([
    ...offline,
    ...SEALRING,
    'train',
    '--batch-size',
    '8',
    ...flags('run'),
  ]);
  expect(exitCode, stderr).toBe(0);
  expect(readdirSync(cache, { recursive: true }).filter((path) => /onnxruntime/.test(`${path}`))).toEqual([]);
});
