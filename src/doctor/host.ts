/** What one host can find out about itself. */

import { existsSync, readFileSync, statfsSync } from 'node:fs';
import { localCore } from '../backend/core/binding.js';
import { slowCipherOf } from '../backend/core/ciphers.js';
import { type BuildInfo, buildInfo, measureCipher, readKeyFile } from '../backend/index.js';
import { listDevices } from '../backend/links/index.js';
import { defaultKeyPath } from '../backend/security/key-file.js';
import { findMpi } from '../launch/mpi/find.js';
import { type Finding, failure, ok, problem, warning } from './findings.js';

const MIB = 2 ** 20;
const ARENA_LIMIT = '/proc/sys/kernel/shmmax';
const AMPLE_SHARED_BYTES = 32 * MIB;
const install = (apt: string, dnf: string): string =>
  `run \`sudo apt-get install ${apt}\` or \`sudo dnf install ${dnf}\`, and leave it out of SEALRING_WITHOUT`;

function examineMpi(info: BuildInfo): Finding {
  const remedy =
    "set MPICC to that MPI's mpicc and run `sealring setup`, or name the right launcher in SEALRING_MPIRUN";
  try {
    if (info.mpi === 'none') return ok('MPI', 'not in use; jobs start with the direct launcher or a rendezvous');
    const { flavour, mpirun } = findMpi();
    if ((flavour === 'openmpi') === info.mpi.includes('Open MPI'))
      return ok('MPI', `${info.mpi}, started by ${mpirun}`);
    return problem('MPI', `the plug-in is built for ${info.mpi}, but ${mpirun} is another MPI's`, remedy);
  } catch (error) {
    return { ...failure('MPI', error, remedy), state: 'warning' };
  }
}

function examineCipher({ cipherLibraries }: BuildInfo): Finding {
  const speeds = cipherLibraries.map((library) => {
    const speed = measureCipher({ cipher: 'aes-256-gcm', library, bytes: 128 * 1024, seconds: 0.03 });
    return `${library} ${(speed.sealBytesPerSecond / 1e9).toFixed(1)} GB/s`;
  });
  const text = `AES-256-GCM on one core: ${speeds.join(', ')}`;
  const slow = slowCipherOf(localCore().facts);
  if (!slow) return ok('cipher', text);
  return warning('cipher', `${text}; ${slow.problem}`, `${slow.remedy}, and leave it out of SEALRING_WITHOUT`);
}

function examineUcx({ ucx }: BuildInfo): Finding {
  if (ucx) return ok('UCX', ucx);
  if (!listDevices().some(({ rdma }) => rdma)) return ok('UCX', 'not in use; only RDMA adapters need it');
  return warning('UCX', 'absent, so the RDMA adapters cannot be rails', install('g++ libucx-dev', 'gcc-c++ ucx-devel'));
}

/** Ranks share System V memory. Only MPI needs room in /dev/shm. */
function examineSharedMemory(): Finding {
  const mib = (bytes: number): string => `${(bytes / MIB).toFixed(1)} MiB`;
  const resize = 'run `sudo mount -o remount,size=64m /dev/shm`, or start the container with --shm-size=64m';
  try {
    const limit = existsSync(ARENA_LIMIT) ? Number(readFileSync(ARENA_LIMIT, 'utf8')) : Number.POSITIVE_INFINITY;
    if (limit < AMPLE_SHARED_BYTES) {
      const text = `one piece of shared memory may have only ${mib(limit)}, so large calls will be slower`;
      return warning('shared memory', text, `run \`sudo sysctl -w kernel.shmmax=${1024 * MIB}\``);
    }
    const { bavail, bsize } = statfsSync('/dev/shm');
    const text = `${mib(bavail * bsize)} free in /dev/shm`;
    if (bavail * bsize >= AMPLE_SHARED_BYTES) return ok('shared memory', text);
    return warning('shared memory', `${text}, which may be too little for MPI`, resize);
  } catch (error) {
    return failure('shared memory', error, 'run `sudo mount -t tmpfs tmpfs /dev/shm`');
  }
}

function examineKey(): Finding {
  const path = process.env.SEALRING_KEY_FILE || defaultKeyPath();
  if (!process.env.SEALRING_KEY_FILE && !existsSync(path)) {
    const text = 'none; `sealring run` makes a one-time secret, but other launchers need a key';
    return warning('key', text, `run \`sealring keygen\` and copy ${path} to every host`);
  }
  try {
    readKeyFile(path).fill(0);
    return ok('key', path);
  } catch (error) {
    return failure('key', error, 'run `sealring keygen`');
  }
}

function examineDevices(): Finding[] {
  const devices = listDevices();
  const fit = devices
    .filter(({ unfit }) => !unfit)
    .map(({ name, rdma, cidrs }) => `${name} (${rdma ? 'RDMA' : cidrs.join(' ')})`);
  const skipped = devices
    .filter(({ unfit }) => unfit && unfit !== 'loopback')
    .map(({ name, unfit }) => `${name} (${unfit})`);
  return [
    fit.length > 0
      ? ok('devices', fit.join(', '))
      : warning(
          'devices',
          'none reaches another host',
          'see `ip -brief address`, and run `sudo ip link set DEVICE up`',
        ),
    ...(skipped.length > 0 ? [ok('passed over', skipped.join(', '))] : []),
  ];
}

export function examineHost(): Finding[] {
  let build: Finding[];
  try {
    const info = buildInfo();
    build = [examineMpi(info), examineUcx(info), examineCipher(info), ok('vectors', info.vectorInstructions)];
  } catch (error) {
    build = [failure('native code', error, 'run `sealring setup`')];
  }
  return [...build, examineSharedMemory(), examineKey(), ...examineDevices()];
}
