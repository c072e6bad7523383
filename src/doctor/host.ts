/** What one host can find out about itself. */

import { existsSync, statfsSync } from 'node:fs';
import { type BuildInfo, buildInfo, measureCipher, readKeyFile } from '../backend/index.js';
import { defaultKeyPath, listDevices } from '../backend/toolkit.js';
import { findMpi } from '../launch/mpi/find.js';
import { type Finding, ok, problem, warning } from './findings.js';

const MIB = 2 ** 20;
const AMPLE_SHARED_BYTES = 32 * MIB;
const rebuildWith = (apt: string, dnf: string): string =>
  `install ${apt} (Debian, Ubuntu) or ${dnf} (Fedora, RHEL), leave it out of SEALRING_WITHOUT, and run \`sealring setup\``;

function examineLauncher({ mpi }: BuildInfo): Finding {
  const remedy =
    "set MPICC to that MPI's mpicc and run `sealring setup`, or name the right launcher in SEALRING_MPIRUN";
  try {
    const { flavour, mpirun } = findMpi();
    if ((flavour === 'openmpi') === mpi.includes('Open MPI')) return ok('MPI', `${mpi}, started by ${mpirun}`);
    return {
      topic: 'MPI',
      state: 'problem',
      text: `the addon is built for ${mpi}, but ${mpirun} is another MPI's`,
      remedy,
    };
  } catch (error) {
    return { ...problem('MPI', error, remedy), state: 'warning' };
  }
}

function examineCipher({ cipherLibraries }: BuildInfo): Finding {
  const speeds = cipherLibraries.map((library) => {
    const speed = measureCipher({ cipher: 'aes-256-gcm', library, bytes: 128 * 1024, seconds: 0.03 });
    return `${library} ${(speed.sealBytesPerSecond / 1e9).toFixed(1)} GB/s`;
  });
  const text = `AES-256-GCM on one core: ${speeds.join(', ')}`;
  if (cipherLibraries[0] !== 'openssl' || process.arch !== 'x64') return ok('cipher', text);
  const cost = 'without ipsec-mb, sealing is slower on processors with VAES';
  return warning('cipher', `${text}; ${cost}`, rebuildWith('libipsec-mb-dev', 'intel-ipsec-mb-devel'));
}

function examineUcx({ ucx }: BuildInfo): Finding {
  if (ucx) return ok('UCX', ucx);
  const cost = 'absent, so frames go by MPI, in shorter segments, and are not striped over adapters';
  return warning('UCX', cost, rebuildWith('libucx-dev', 'ucx-devel'));
}

function examineSharedMemory(): Finding {
  const remedy = 'mount a tmpfs on /dev/shm, or start the container with --shm-size=64m or more';
  try {
    const { bavail, bsize } = statfsSync('/dev/shm');
    const text = `${((bavail * bsize) / MIB).toFixed(1)} MiB free in /dev/shm`;
    if (bavail * bsize >= AMPLE_SHARED_BYTES) return ok('shared memory', text);
    return warning('shared memory', `${text}, so windows will be small and large calls slower`, remedy);
  } catch (error) {
    return problem('shared memory', error, remedy);
  }
}

function examineKey(): Finding {
  const path = process.env.SEALRING_KEY_FILE || defaultKeyPath();
  if (!process.env.SEALRING_KEY_FILE && !existsSync(path)) {
    const text = 'none; `sealring run` makes a one-time secret, but plain mpirun and srun need a key';
    return warning('key', text, `run \`sealring keygen\` and copy ${path} to every host`);
  }
  try {
    readKeyFile(path).fill(0);
    return ok('key', path);
  } catch (error) {
    return problem('key', error, 'run `sealring keygen`');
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
      : warning('devices', 'none reaches another host', 'bring a link up and give it an IPv4 address'),
    ...(skipped.length > 0 ? [ok('passed over', skipped.join(', '))] : []),
  ];
}

export function examineHost(): Finding[] {
  let build: Finding[];
  try {
    const info = buildInfo();
    build = [examineLauncher(info), examineUcx(info), examineCipher(info), ok('vectors', info.vectorInstructions)];
  } catch (error) {
    build = [problem('addon', error, 'run `sealring setup`')];
  }
  return [...build, examineSharedMemory(), examineKey(), ...examineDevices()];
}
