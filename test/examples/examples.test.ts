import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { findMpi } from '../../src/launch/index.js';
import { type CommandResult, runCli, runCommand } from '../support/command.js';
import { scratchFolders } from '../trainer/files.js';

const folderWith = scratchFolders();
const example = (name: string): string[] => [process.execPath, `examples/${name}.js`];
const onTwoHosts = (name: string): Promise<CommandResult> =>
  runCli(['run', '-np', '2', '--emulate', '2', ...example(name)]);

function matches({ exitCode, stdout, stderr }: CommandResult, pattern: RegExp): string[] {
  expect(exitCode, stderr).toBe(0);
  return (stdout.match(pattern) ?? []).sort();
}

const AVERAGES = /rank \d of \d: average [\d.]+/g;
const TWO_AVERAGES = ['rank 0 of 2: average 1.5', 'rank 1 of 2: average 1.5'];

test('gradient-sync.js under sealring run', async () => {
  const result = await onTwoHosts('gradient-sync');
  expect(matches(result, AVERAGES)).toEqual(TWO_AVERAGES);
  expect(matches(result, /\d{7} bytes sealed/g)).toHaveLength(2);
});

test('gradient-sync.js under plain mpirun', async () => {
  const keyFile = join(folderWith(), 'key');
  writeFileSync(keyFile, randomBytes(32).toString('hex'), { mode: 0o600 });
  const env = {
    SEALRING_KEY_FILE: keyFile,
    SEALRING_PRETEND_HOSTS: '0,1',
    OMPI_ALLOW_RUN_AS_ROOT: '1',
    OMPI_ALLOW_RUN_AS_ROOT_CONFIRM: '1',
    OMPI_MCA_rmaps_base_oversubscribe: '1',
  };
  const result = await runCommand([findMpi().mpirun, '-np', '2', ...example('gradient-sync')], { env });
  expect(matches(result, AVERAGES)).toEqual(TWO_AVERAGES);
  expect(matches(result, /\d{7} bytes sealed/g)).toHaveLength(2);
});

test('gradient-sync.js under plain node', async () => {
  expect(matches(await runCommand(example('gradient-sync')), AVERAGES)).toEqual(['rank 0 of 1: average 1']);
});

test('own-training.js finds the line on every rank', async () => {
  expect(matches(await onTwoHosts('own-training'), /weights .*/g)).toEqual(
    Array(2).fill('weights 2.000,-3.000, bias 0.500'),
  );
});

test('tfjs.js ends with the same good model on every rank', async () => {
  const scores = matches(await onTwoHosts('tfjs'), /loss .*/g);
  expect(scores).toEqual([scores[0], scores[0]]);
  expect(Number(scores[0].split(' ').at(-1))).toBeGreaterThan(0.8);
});

test('importing sealring loads no runtime and no image library', async () => {
  const list = `
    import { createRequire } from 'node:module';
    await import('sealring');
    const loaded = () => Object.keys(createRequire(import.meta.url).cache).filter((path) => /onnxruntime|tensorflow|sharp/.test(path));
    const before = loaded();
    await import('onnxruntime-node');
    console.log(JSON.stringify([before, loaded().length > 0]));`;
  const { stdout, stderr } = await runCommand([process.execPath, '--input-type=module', '-e', list]);
  expect(stdout.trim(), stderr).toBe('[[],true]');
});
