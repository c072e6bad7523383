// Plain JavaScript with no dependency, because `npm run setup` uses it before anything is installed or compiled.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';

/** Where this Node keeps its headers, if it came with any. */
export const NODE_HEADERS = join(process.execPath, '../../include/node');

/**
 * @typedef {object} Need
 * @property {string} what
 * @property {'build' | 'optional' | 'test' | 'lint'} level
 * @property {string[]} apt Packages on Debian and Ubuntu.
 * @property {string[]} dnf Packages on Fedora and RHEL, if there are any.
 * @property {() => boolean} present
 * @property {string} [without] What its absence costs.
 */

/** @param {string} line @param {string} [input] */
function succeeds(line, input = '') {
  const { CXX, MPICC } = process.env;
  const env = {
    ...process.env,
    CXX: CXX || 'c++',
    MPICC: MPICC || 'mpicc',
    PATH: `${process.env.PATH}:/usr/sbin:/sbin`,
  };
  return spawnSync('/bin/sh', ['-c', line], { env, input }).status === 0;
}

/** @param {string[]} names */
const programs =
  (...names) =>
  () =>
    succeeds(names.map((name) => `command -v ${name}`).join(' && '));

/** Asks the compiler, so that headers outside /usr count too. @param {string} name */
const header =
  (name, compiler = '$CXX') =>
  () =>
    succeeds(`${compiler} -E -x c -`, `#include <${name}>\n`);

/** @type {readonly Need[]} */
const NEEDS = [
  { what: 'a C++ compiler', level: 'build', apt: ['g++'], dnf: ['gcc-c++'], present: programs('$CXX') },
  {
    what: 'MPI',
    level: 'build',
    apt: ['openmpi-bin', 'libopenmpi-dev'],
    dnf: ['openmpi-devel'],
    // Without a compiler, mpicc cannot look for its header.
    present: () => (programs('$CXX')() ? header('mpi.h', '"$MPICC"')() : succeeds('"$MPICC" -show')),
  },
  {
    what: "OpenSSL's headers",
    level: 'build',
    apt: ['libssl-dev'],
    dnf: ['openssl-devel'],
    present: () => existsSync(`${NODE_HEADERS}/openssl/evp.h`) || header('openssl/evp.h')(),
  },
  {
    what: 'UCX',
    level: 'optional',
    apt: ['libucx-dev'],
    dnf: ['ucx-devel'],
    present: header('ucp/api/ucp.h'),
    without: 'frames travel by MPI alone and cannot be striped over chosen adapters',
  },
  {
    what: 'ipsec-mb',
    level: 'optional',
    apt: ['libipsec-mb-dev'],
    dnf: ['intel-ipsec-mb-devel'],
    present: () => process.arch !== 'x64' || header('intel-ipsec-mb.h')(),
    without: 'on processors without 512-bit VAES, AES-GCM comes from OpenSSL, which gives the same bytes more slowly',
  },
  {
    what: 'iproute2',
    level: 'optional',
    apt: ['iproute2'],
    dnf: ['iproute', 'iproute-tc'],
    present: programs('ip', 'tc'),
    without: '--emulate falls back to pretend hosts',
  },
  {
    what: 'Fashion-MNIST',
    level: 'optional',
    apt: ['dataset-fashion-mnist'],
    dnf: [],
    present: () => existsSync('/usr/share/datasets/fashion-mnist'),
    without: '--data needs the path of a data set',
  },
  {
    what: 'MPICH',
    level: 'test',
    apt: ['mpich', 'libmpich-dev'],
    dnf: [],
    present: header('mpi.h', 'mpicc.mpich'),
  },
  { what: 'libcrypto', level: 'test', apt: ['libssl-dev'], dnf: ['openssl-devel'], present: header('openssl/evp.h') },
  { what: 'nftables', level: 'test', apt: ['nftables'], dnf: ['nftables'], present: programs('nft') },
  { what: 'tcpdump', level: 'test', apt: ['tcpdump'], dnf: ['tcpdump'], present: programs('tcpdump') },
  {
    what: 'clang-format',
    level: 'lint',
    apt: ['clang-format'],
    dnf: ['clang-tools-extra'],
    present: programs('clang-format'),
  },
];

/** @param {readonly Need['level'][]} levels @returns {Need[]} */
export function missingNeeds(levels) {
  return NEEDS.filter((need) => levels.includes(need.level) && !need.present());
}

/** Names what is missing, with the commands that install it. @param {readonly Need[]} needs @returns {string} */
export function installAdvice(needs) {
  const dnf = needs.flatMap((need) => need.dnf);
  const module = dnf.includes('openmpi-devel') ? ' && module load mpi/openmpi-$(uname -m)' : '';
  return [
    `missing: ${needs.map((need) => need.what).join(', ')}.`,
    `  Debian/Ubuntu: sudo apt-get install ${needs.flatMap((need) => need.apt).join(' ')}`,
    ...(dnf.length > 0 ? [`  Fedora/RHEL:   sudo dnf install ${dnf.join(' ')}${module}`] : []),
  ].join('\n');
}

/**
 * Installs with apt, if this user may do so without a password.
 * @param {readonly Need[]} needs @param {(line: string) => void} log
 */
export function installWithApt(needs, log) {
  const root = process.geteuid?.() === 0;
  if (!programs('apt-get')() || !(root || succeeds('sudo -n true'))) return;
  const apt = [...(root ? [] : ['sudo', '-n']), 'env', 'DEBIAN_FRONTEND=noninteractive', 'apt-get', '-qq'];
  /** @param {string[]} args */
  const run = (...args) => {
    const all = [...apt.slice(1), '-o', 'DPkg::Lock::Timeout=300', ...args];
    return spawnSync(apt[0], all, { stdio: ['ignore', 'ignore', 'inherit'] });
  };
  log(`installing with apt: ${needs.flatMap((need) => need.apt).join(' ')}`);
  run('update');
  // One package that this release lacks would make apt refuse them all.
  const offered = needs.flatMap((need) => need.apt).filter((name) => succeeds(`apt-cache show ${name} | grep -q .`));
  if (offered.length > 0) run('install', '--yes', '--no-install-recommends', ...offered);
}
