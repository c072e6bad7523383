import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { availableParallelism, cpus, release, totalmem } from 'node:os';
import { buildInfo, type Communicator } from '../../backend/index.js';
import { isUcxRail } from '../rail-names.js';
import type { Environment } from './schema.js';

const SYSTEM_CONGESTION = '/proc/sys/net/ipv4/tcp_congestion_control';

/** What a new connection gets here. A route that names a congestion control wins over the system's setting. */
function congestionControl(): string {
  const routes = spawnSync('ip', ['route'], { encoding: 'utf8' }).stdout ?? '';
  const system = existsSync(SYSTEM_CONGESTION) ? readFileSync(SYSTEM_CONGESTION, 'utf8').trim() : 'unknown';
  const usual = /congctl (?:lock )?(\w+)/.exec(routes)?.[1] ?? system;
  const own = process.env.SEALRING_TCP_CONGESTION;
  return own && own !== usual ? `${usual}, but ${own} for Sealring's own sockets` : usual;
}

/** This machine and its software, with the job's topology if there is a job. */
export function describeEnvironment(world?: Communicator): Environment {
  const build = buildInfo();
  const info = world?.info;
  const manifest: { version: string } = createRequire(import.meta.url)('sealring/package.json');
  return {
    date: new Date().toISOString(),
    command: ['sealring', ...process.argv.slice(2)].join(' '),
    cpu: cpus()[0]?.model.trim() ?? 'unknown',
    cores: cpus().length || availableParallelism(),
    memoryBytes: totalmem(),
    kernel: release(),
    node: process.version,
    sealring: manifest.version,
    // To ask for the version of a library that the job did not use would build its plug-in.
    mpi: info?.mpi ?? build.mpi,
    ucx: (info?.rails.some(isUcxRail) && build.ucx) || 'none',
    cipherLibrary: info?.cipherLibrary ?? build.cipherLibraries.join(', '),
    vectorInstructions: build.vectorInstructions,
    hosts: info?.hosts.map((name, host) => ({ name, ranks: info.hostOf.filter((of) => of === host).length })) ?? [],
    rails: [...(info?.rails ?? [])],
    congestionControl: info && info.hosts.length > 1 ? congestionControl() : undefined,
  };
}
