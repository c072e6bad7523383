// On hosts of two ranks and one: opens a world under each variable, and reports what the variable did to it.
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { init } from '../../dist/index.js';
import { report } from '../ranks/report.js';

const [folder, port] = process.argv.slice(2);
const outside = await init({ timeout: 100 });
const { rank } = outside;
const ones = (length) => new Float32Array(length).fill(1);

/** A profile for this layout in which `naive` is the fastest all-gather. */
const profile = `${folder}/naive-${rank}.json`;
const timings = { allgather: [{ bytes: 64, microseconds: { naive: 1, 'o-ring': 9 } }] };
const released = JSON.parse(readFileSync(`${folder}/profile.json`, 'utf8'));
writeFileSync(profile, JSON.stringify({ ...released, hostOf: [0, 0, 1], timings }));

async function costOf(world, measure, call) {
  const before = measure(world.stats());
  await call();
  return measure(world.stats()) - before;
}
const batches = (options) => (world) =>
  costOf(
    world,
    ({ collectives }) => collectives,
    () => world.groupedAllreduce([ones(1), ones(1)], options),
  );
const sentBytes = ({ rails }) => rails.reduce((sum, rail) => sum + rail.sentBytes, 0);
const info = (field) => (world) => world.info[field];
const sockets = (...flags) => execFileSync('ss', ['-Htnp', ...flags], { encoding: 'utf8' }).split(/\n(?=\S)/);
const isOwn = (socket) => socket.includes(`pid=${process.pid},`);

/** Rank 0 waits for the others for some 0.4 s after it has begun, in a call whose length shows in any warning. */
const lateCall = (length) => async (world) => {
  const call = () =>
    world.allreduce(ones(length)).then(
      () => 'ended',
      ({ code }) => code,
    );
  const early = rank === 0 && call();
  await outside.barrier();
  await sleep(400);
  return early || call();
};

/** The others never make this call. */
async function lonelyCall(world) {
  const code = rank === 0 && (await world.allreduce(ones(1)).catch((error) => error.code));
  await outside.barrier();
  return code;
}

async function waitsForCompany(world) {
  const start = performance.now();
  await world.allreduce(ones(1), { name: 'x' });
  return performance.now() - start > 290;
}

async function sealedWithinHost(world) {
  const host = await world.split(world.info.hostOf[rank]);
  return costOf(
    world,
    ({ sealedBytes }) => sealedBytes,
    () => host.allgather(ones(1024), { algorithm: 'mha-ring', out: ones(1024 * host.size) }),
  );
}

async function writesTimeline(world, path) {
  await world.allreduce(ones(1));
  await world.close();
  return existsSync(path) && readFileSync(path, 'utf8').includes('allreduce');
}

/** Each variable's value, how to see its effect, and further options of `init`. */
const PROBES = {
  SEALRING_CIPHER: ['none', async (world) => [world.info.cipher, (await world.allreduce(ones(1)))[0]]],
  SEALRING_CIPHER_LIBRARY: ['openssl', info('cipherLibrary')],
  SEALRING_RAILS: ['mpi', info('rails')],
  SEALRING_RAIL_POLICY: ['bind', info('railPolicy')],
  SEALRING_LOG_LEVEL: ['error', lateCall(11), { stallWarning: 0.1 }],
  HOROVOD_LOG_LEVEL: ['fatal', lateCall(12), { stallWarning: 0.1 }],
  SEALRING_STALL_WARNING: ['0.1', lateCall(13)],
  HOROVOD_STALL_CHECK_TIME_SECONDS: ['0.1', lateCall(14)],
  // Without it, a warning would come after half of the time-out.
  HOROVOD_STALL_CHECK_DISABLE: ['1', lonelyCall, { timeout: 2 }],
  SEALRING_TIMEOUT: ['2', lonelyCall, { stallWarning: 99 }],
  HOROVOD_STALL_SHUTDOWN_TIME_SECONDS: ['2', lonelyCall, { stallWarning: 99 }],
  SEALRING_FUSION_THRESHOLD: ['0', batches()],
  HOROVOD_FUSION_THRESHOLD: ['0', batches()],
  // The ring's sums depend on where in a batch an array lies.
  SEALRING_DETERMINISTIC: ['1', batches({ algorithm: 'ring' })],
  SEALRING_CYCLE_TIME: ['300', waitsForCompany],
  HOROVOD_CYCLE_TIME: ['300', waitsForCompany],
  SEALRING_TIMELINE: [`${folder}/ours.json`, writesTimeline],
  HOROVOD_TIMELINE: [`${folder}/horovods.json`, writesTimeline],
  SEALRING_PROFILE: [profile, (world) => world.algorithmFor('allgather', 64)],
  SEALRING_SEGMENT_BYTES: ['1024', (world) => costOf(world, sentBytes, () => world.broadcast(ones(2 ** 16)))],
  SEALRING_OFFLOAD_SHARE: ['1', sealedWithinHost],
  SEALRING_KEY_LIFETIME_BYTES: [
    '1',
    async (world) => [world.runtime.settings.keyLifetimeBytes, (await world.allreduce(ones(2 ** 18))).at(-1)],
  ],
  SEALRING_PORT: [
    port,
    () => sockets().some((socket) => isOwn(socket) && new RegExp(`:(${port}|${+port + 1}|${+port + 2}) `).test(socket)),
  ],
  SEALRING_TCP_CONGESTION: ['reno', () => sockets('-i').some((socket) => isOwn(socket) && /\breno\b/.test(socket))],
  SEALRING_KEEP_BBR: ['1', async (world) => (await world.allreduce(ones(1)))[0]],
};

async function observe(variables, probe, value, options) {
  Object.assign(process.env, variables);
  const world = await init({ rails: 'SEALRING_RAILS' in variables ? undefined : 'tcp', ...options });
  for (const name of Object.keys(variables)) delete process.env[name];
  const seen = await probe(world, value);
  await outside.barrier();
  await world.close().catch(() => {});
  return seen;
}

const effects = {};
for (const [name, [value, probe, options]] of Object.entries(PROBES)) {
  effects[name] = await observe({ [name]: value }, probe, value, options);
}
const usual = {};
for (const name of [
  'SEALRING_FUSION_THRESHOLD',
  'SEALRING_DETERMINISTIC',
  'SEALRING_PROFILE',
  'SEALRING_SEGMENT_BYTES',
  'SEALRING_OFFLOAD_SHARE',
]) {
  usual[name] = await observe({}, PROBES[name][1]);
}
await outside.close();
report({ effects, usual });
