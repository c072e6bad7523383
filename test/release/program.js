// A program for the releases that uses every option and variable of `init`, the calls and the optimizer.
import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { DistributedOptimizer, init } from '../../dist/index.js';

const f = (...values) => Float32Array.from(values);

async function withVariable(name, value, body) {
  process.env[name] = value;
  try {
    await body();
  } finally {
    delete process.env[name];
  }
}

// A variable is still read if a bad value is refused by name, and still works if a good one is taken.
const VARIABLES = {
  SEALRING_CIPHER: ['aes-256-gcm', 'aes-128-gcm', 'none'],
  SEALRING_CIPHER_LIBRARY: ['openssl', 'vaes'],
  SEALRING_RAIL_POLICY: ['share', 'bind'],
  SEALRING_TIMEOUT: ['30'],
  SEALRING_START_TIMEOUT: ['30'],
  SEALRING_HEARTBEAT_TIMEOUT: ['20'],
  SEALRING_PORT: ['7300'],
  SEALRING_STALL_WARNING: ['5'],
  SEALRING_FUSION_THRESHOLD: ['0', '1024'],
  SEALRING_CYCLE_TIME: ['0.5'],
  SEALRING_DETERMINISTIC: ['1', 'off'],
  SEALRING_LOG_LEVEL: ['warn', 'ERROR', 'silent'],
  SEALRING_OFFLOAD_SHARE: ['0.5'],
  SEALRING_SEGMENT_BYTES: ['1024'],
  SEALRING_KEY_LIFETIME_BYTES: ['1048576'],
  HOROVOD_STALL_SHUTDOWN_TIME_SECONDS: ['0', '30'],
  HOROVOD_STALL_CHECK_TIME_SECONDS: ['5'],
  HOROVOD_STALL_CHECK_DISABLE: ['1'],
  HOROVOD_FUSION_THRESHOLD: ['1024'],
  HOROVOD_CYCLE_TIME: ['0.5'],
  HOROVOD_LOG_LEVEL: ['warning', 'fatal'],
};
const openAndClose = async () => (await init()).close();
for (const [name, values] of Object.entries(VARIABLES)) {
  await withVariable(name, 'nonsense', () => assert.rejects(init(), new RegExp(name)));
  for (const value of values) await withVariable(name, value, openAndClose);
}
for (const [name, file] of Object.entries({ SEALRING_KEY_FILE: 'test-only.key', SEALRING_PROFILE: 'profile.json' })) {
  await withVariable(name, 'absent', () => assert.rejects(init(), /absent/));
  await withVariable(name, file, openAndClose);
}
await withVariable('SEALRING_RAILS', ',', () => assert.rejects(init(), /SEALRING_RAILS/));
for (const name of ['SEALRING_TIMELINE', 'HOROVOD_TIMELINE']) {
  await withVariable(name, `${name}.json`, openAndClose);
  assert.ok(existsSync(`${name}.json`), name);
}

const world = await init({
  keyFile: 'test-only.key',
  cipher: 'aes-128-gcm',
  rails: 'mpi',
  railPolicy: 'bind',
  timeout: 100,
  stallWarning: 90,
  fusionThreshold: 4096,
  cycleTime: 1,
  deterministic: true,
  timeline: 'timeline.json',
  logLevel: 'warn',
  profile: 'profile.json',
  offloadShare: 0.5,
});
const { cipher, railPolicy, fusionThreshold, vectorInstructions } = world.info;
assert.deepEqual([cipher, railPolicy, fusionThreshold, vectorInstructions], ['aes-128-gcm', 'bind', 4096, 'portable']);

const scaled = { op: 'sum', prescale: 2, postscale: 3 };
const wire = { algorithm: 'ring', compression: 'bf16' };
const calls = {
  allreduce: { ...scaled, ...wire },
  allgather: { algorithm: 'o-ring' },
  reduceScatter: scaled,
  reduce: { ...scaled, root: 0 },
  gather: { root: 0 },
  scatter: { root: 0 },
};
for (const [call, options] of Object.entries(calls)) {
  const expected = options.op ? f(6, 12) : f(1, 2);
  assert.deepEqual(await world[call](f(1, 2), { ...options, out: f(0, 0), name: call }), expected, call);
  assert.deepEqual(world[`${call}Sync`](f(1, 2), { ...options, out: f(0, 0) }), expected, call);
  const grouped = `grouped${call[0].toUpperCase()}${call.slice(1)}`;
  if ('root' in options) continue;
  assert.deepEqual(await world[grouped]([f(1, 2)], { ...options, out: [f(0, 0)], name: call }), [expected], grouped);
  assert.deepEqual(world[`${grouped}Sync`]([f(1, 2)], { ...options, out: [f(0, 0)] }), [expected], grouped);
}
const named = { root: 0, name: 'a' };
await world.allreduce(Uint16Array.of(0), { dtype: 'float16', after: { flag: f(1), value: 1 } });
assert.deepEqual(await world.broadcast(f(1), named), f(1));
assert.deepEqual(await world.alltoall(f(1), { splits: [1], out: f(0), name: 'a' }), { data: f(1), splits: [1] });
assert.equal(await world.broadcastObject('x', named), 'x');
assert.deepEqual(await world.allgatherObject('x', { name: 'a' }), ['x']);
const rows = { indices: Int32Array.of(4), values: f(1) };
assert.deepEqual(await world.sparseAllreduce(rows, { op: 'sum', name: 'a' }), rows);
await world.broadcastParameters({ w: f(1) }, { root: 0 });

const steps = [];
const inner = { step: (gradients) => steps.push(gradients.get('w')[0]) };
const optimizer = new DistributedOptimizer(world, inner, {
  parameters: new Map([['w', f(0)]]),
  broadcast: true,
  op: 'average',
  ...wire,
  bucketBytes: 1024,
  backwardPassesPerStep: 2,
  averageAggregatedGradients: true,
  clipNorm: 100,
  clipValue: 100,
});
for (const gradient of [1, 3]) await optimizer.step(new Map([['w', f(gradient)]]));
assert.deepEqual(steps, [2]);
await world.close();
