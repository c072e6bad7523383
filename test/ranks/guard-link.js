// guard-link.js capture|change|cut [FOLDER]: two emulated hosts, whose rank 0 watches or spoils its own link.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { hostname, networkInterfaces } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { init } from 'sealring';
import { rank, report } from './report.js';
import { dataOf, sumAt, valueAt } from './values.js';

if (hostname() !== `n${rank}` || networkInterfaces().rail0?.[0].address !== `10.77.0.${rank + 1}`) {
  throw new Error('this runs only on emulated hosts');
}
const [mode, folder] = process.argv.slice(2);
const RAILS = ['mpi', 'ucx:rail0', 'rail0'];
const nft = (script) => rank === 0 && execFileSync('nft', ['-f', '-'], { input: script });
const filter = (hook, rule) =>
  nft(`table ip test { chain ${hook} { type filter hook ${hook} priority 0; ${rule}; }; }`);
const PATTERN = 'a known pattern!';
const patterned = (bytes) => Buffer.alloc(bytes, PATTERN);

async function useEveryPath(world) {
  await world.allreduce(patterned(200_000), { op: 'max' });
  await world.allreduce(patterned(64), { op: 'max' });
  await world.allgather(patterned(4096));
  await world.broadcast(patterned(4096));
  await world.alltoall(patterned(4096));
  await world.allgatherObject(PATTERN);
  await Promise.all([world.send(patterned(4096), 1 - rank), world.recv(patterned(4096), 1 - rank)]);
  await world.barrier();
}

/** Records a whole world, from its handshake on. */
async function capture(rails, cipher) {
  const file = join(folder, `${rails}-${cipher}.pcap`);
  const options = ['-i', 'rail0', '-n', '-U', '-B', '32768', '--immediate-mode', '-Z', 'root', '-w', file];
  const tcpdump = rank === 0 && spawn('tcpdump', options);
  if (tcpdump) await once(tcpdump.stderr, 'data');
  const world = await init({ rails, cipher });
  await useEveryPath(world);
  const { sentBytes, name } = world.stats().rails[0];
  await world.close();
  if (!tcpdump) return undefined;
  for (let tries = 0; tries < 100 && readFileSync(file).length < 2 * sentBytes; tries++) await sleep(50);
  tcpdump.kill();
  await once(tcpdump, 'close');
  const packets = readFileSync(file);
  return { name, cipher, whole: packets.length >= 2 * sentBytes, seen: packets.includes(PATTERN) };
}

async function failedSum(world) {
  const data = dataOf(rank, 300_000);
  const [error, pending] = await Promise.all(
    [world.allreduce(data, { op: 'sum' }), world.barrier()].map((call) => call.catch((reason) => reason)),
  );
  const strange = data.findIndex((value, i) => value !== 0 && value !== valueAt(rank, i) && value !== sumAt(2, i));
  return { error, pending, strange };
}

/** A barrier that needs no link. */
async function meet(name) {
  writeFileSync(join(folder, `${name}-${rank}`), '');
  while (!existsSync(join(folder, `${name}-${1 - rank}`))) await sleep(10);
}

const outcomes = [];
if (mode === 'capture') {
  for (const rails of RAILS) {
    for (const cipher of ['none', 'aes-128-gcm', 'aes-256-gcm']) outcomes.push(await capture(rails, cipher));
  }
} else if (mode === 'change') {
  for (const rails of RAILS) {
    const world = await init({ rails });
    await world.barrier();
    // Bytes 240 to 243 of the first long packet lie past every header, in a frame's payload.
    filter('output', 'oifname rail0 meta length > 4000 numgen inc mod 1000000 0 @th,1920,32 set 0x55555555');
    outcomes.push(await failedSum(world));
    nft('delete table ip test');
    await world.close();
  }
} else {
  const worlds = [];
  for (const rails of RAILS) worlds.push(await init({ rails, timeout: 2, stallWarning: 1 }));
  await meet('connected');
  filter('input', 'iifname rail0 drop');
  filter('output', 'oifname rail0 drop');
  await meet('cut');
  report(await Promise.all(worlds.map(failedSum)));
  await meet('failed');
  // The launcher's own traffic takes the same link.
  nft('delete table ip test');
  process.exit(1);
}
report(outcomes);
