import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { writeKeyFile } from '../../src/backend/security/key-file.js';
import { loadCheckpoint, restoreTensors, saveCheckpoint } from '../../src/trainer/checkpoint/checkpoint.js';
import { RunFiles } from '../../src/trainer/checkpoint/run-files.js';
import { runCommand } from '../support/command.js';
import { scratchFolders } from './files.js';

const folderWith = scratchFolders();
const freshPath = (): string => join(folderWith(), 'run.safetensors');
const checkCheckpointPath = (checkpoint: string): unknown => new RunFiles({ checkpoint });
const key = new Uint8Array(32).map((_, i) => i);
const small = {
  tensors: new Map([
    ['fc.weight', { data: Float32Array.of(1, -2, 3.5, 0.25), shape: [2, 2] }],
    ['optimizer.steps.fc.weight', { data: Int32Array.of(7), shape: [1] }],
  ]),
  state: { position: { epoch: 1, offset: 64, step: 7 } },
};

test('the fixtures of version 1 open', () => {
  expect(loadCheckpoint('test/fixtures/checkpoint-v1.safetensors')).toEqual(small);
  expect(loadCheckpoint('test/fixtures/checkpoint-v1.sealed', { key })).toEqual(small);
});

test('the file is laid out as safetensors', () => {
  const path = freshPath();
  saveCheckpoint(path, small);
  const bytes = readFileSync(path);
  const start = 8 + Number(bytes.readBigUInt64LE());
  expect(JSON.parse(bytes.toString('utf8', 8, start))).toMatchObject({
    __metadata__: { format: 'sealring-checkpoint', version: '1' },
    'fc.weight': { dtype: 'F32', shape: [2, 2], data_offsets: [0, 16] },
    'optimizer.steps.fc.weight': { dtype: 'I32', shape: [1], data_offsets: [16, 20] },
  });
  expect([start % 8, bytes.length - start, bytes.readFloatLE(start + 8)]).toEqual([0, 20, 3.5]);
});

test('truncation, damage and a later version are refused', () => {
  const path = freshPath();
  saveCheckpoint(path, small);
  const whole = readFileSync(path);
  const opening = (bytes: Buffer) => () => {
    writeFileSync(path, bytes);
    loadCheckpoint(path);
  };
  const edited = (from: string, to: string): Buffer =>
    Buffer.from(whole.toString('latin1').replace(from, to), 'latin1');
  for (let length = 0; length < whole.length; length += 5)
    expect(opening(whole.subarray(0, length))).toThrow(/truncated/);
  expect(opening(Buffer.from(whole).fill(9, whole.length - 1))).toThrow(/does not match its SHA-256/);
  expect(opening(edited(':64', ':65'))).toThrow(/does not match its SHA-256/);
  expect(opening(edited('"version":"1"', '"version":"2"'))).toThrow(/format version 2/);
  expect(opening(edited('[2,2]', '[2,9]'))).toThrow(/do not agree/);
});

test('a sealed checkpoint hides its content, and opens only whole and with its key', () => {
  const path = freshPath();
  const data = new Uint8Array(2_500_000).fill(0x41);
  saveCheckpoint(path, { tensors: new Map([['secret', { data, shape: [data.length] }]]), state: 1 }, { key });
  const whole = readFileSync(path);
  expect([whole.includes('AAAAAAAA'), whole.includes('secret')]).toEqual([false, false]);
  expect(Buffer.compare(loadCheckpoint(path, { key }).tensors.get('secret')?.data as Uint8Array, data)).toBe(0);
  expect(() => loadCheckpoint(path)).toThrow(/is sealed; give its key/);
  expect(() => loadCheckpoint(path, { key: key.toReversed() })).toThrow(/the key is wrong/);
  expect(() => loadCheckpoint('test/fixtures/checkpoint-v1.safetensors', { key })).toThrow(/not sealed/);
  const chunkEnd = 41 + 2 * (2 ** 20 + 16);
  for (const bytes of [whole.subarray(0, chunkEnd), whole.subarray(0, -1), Buffer.from(whole).fill(0, 2e6, 2e6 + 16)]) {
    writeFileSync(path, bytes);
    expect(() => loadCheckpoint(path, { key })).toThrow(expect.objectContaining({ code: 'ERR_INTEGRITY' }));
  }
});

test('a kill during a write loses no earlier checkpoint', async () => {
  const path = freshPath();
  saveCheckpoint(path, small);
  const dyingWriter = `
    import { writeOutput } from './dist/common/output-file.js';
    writeOutput(process.argv[1], (function* () {
      yield new Uint8Array(100);
      process.kill(process.pid, 'SIGKILL');
    })());`;
  const { exitCode } = await runCommand([process.execPath, '--input-type=module', '-e', dyingWriter, path]);
  expect([exitCode, readFileSync(`${path}.partial`).length]).toEqual([137, 100]);
  expect(loadCheckpoint(path)).toEqual(small);
  saveCheckpoint(path, { ...small, state: 'later' });
  expect([loadCheckpoint(path).state, readdirSync(join(path, '..'))]).toEqual(['later', ['run.safetensors']]);
});

test("another model's tensors change nothing, and another kind of file is not overwritten", () => {
  const data = new Float32Array(4);
  expect(() => restoreTensors(new Map([['fc.weight', { data, shape: [2, 2] }]]), small.tensors, 'run')).toThrow(
    /"optimizer.steps.fc.weight" is Int32Array \[1\] in the file and missing in this run/,
  );
  expect(data).toEqual(new Float32Array(4));
  const folder = folderWith({ 'net.onnx': 'precious' });
  expect(() => checkCheckpointPath(join(folder, 'net.onnx'))).toThrow(/would be overwritten/);
  expect(() => checkCheckpointPath(join(folder, 'net.onnx/run'))).toThrow(/cannot be written/);
});

test('a checkpoint whose tensors are named by numbers, as in older ONNX exports, may be replaced', () => {
  const path = freshPath();
  const tensors = new Map(['497', '498'].map((name) => [name, { data: Float32Array.of(1), shape: [1] }]));
  saveCheckpoint(path, { tensors, state: 1 });
  expect(() => checkCheckpointPath(path)).not.toThrow();
  writeFileSync(path, readFileSync(path, 'latin1').replace('sealring-checkpoint', 'pt'.padEnd(19)), 'latin1');
  expect(() => checkCheckpointPath(path)).toThrow(/would be overwritten/);
});

test('a shape that does not fit its data is refused, and the earlier checkpoint stays', () => {
  const path = freshPath();
  saveCheckpoint(path, small);
  const tensors = new Map([['w', { data: new Float32Array(6), shape: [2, 2] }]]);
  expect(() => saveCheckpoint(path, { tensors, state: 1 })).toThrow('"w" has shape [2,2], but holds 6 values');
  expect(loadCheckpoint(path)).toEqual(small);
});

test('a Buffer that was saved can be restored', () => {
  const path = freshPath();
  const holding = (data: Buffer) => new Map([['bytes', { data, shape: [2] }]]);
  saveCheckpoint(path, { tensors: holding(Buffer.of(4, 5)), state: 1 });
  const live = Buffer.alloc(2);
  restoreTensors(holding(live), loadCheckpoint(path).tensors, path);
  expect([...live]).toEqual([4, 5]);
});

test('a pipe or a device is not replaced by a file', () => {
  const path = freshPath();
  execFileSync('mkfifo', [path]);
  expect(() => saveCheckpoint(path, small)).toThrow(/is not a regular file/);
  expect(() => new RunFiles({ export: path })).toThrow(/is not a regular file/);
  expect([statSync(path).isFIFO(), readdirSync(join(path, '..'))]).toEqual([true, ['run.safetensors']]);
});

test('an empty key path, as from an unset shell variable, does not turn sealing off', () => {
  expect(() => new RunFiles({ checkpoint: freshPath(), checkpointKey: '' })).toThrow(/checkpoint key.* is empty/);
});

test('the exported model does not take the place of the key', () => {
  const checkpointKey = freshPath();
  writeKeyFile(checkpointKey);
  const options = { checkpoint: freshPath(), checkpointKey, export: checkpointKey };
  expect(() => new RunFiles(options)).toThrow(/would overwrite the key/);
});
