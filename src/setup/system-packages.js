// Plain JavaScript with no dependency, because `npm run setup` uses it before anything is installed or compiled.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';

/** Where this Node keeps its headers, if it came with any. */
export const NODE_HEADERS = join(process.execPath, '../../include/node');

/**
 * @typedef {object} Need
 * @property {string} what
 * @property {'build' | 'optional' | 'pack' | 'test' | 'lint'} level
 * @property {string[]} apt Packages on Debian and Ubuntu.
 * @property {string[]} dnf Packages on Fedora and RHEL, if there are any.
 * @property {(env?: NodeJS.ProcessEnv) => boolean} present
 * @property {('core' | 'mpi' | 'ucx')[]} [parts] The native parts that cannot be built without it.
 * @property {string} [without] What its absence costs.
 */

/** @param {string} line @param {string} [input] @param {NodeJS.ProcessEnv} [base] */
function succeeds(line, input = '', base = process.env) {
  const env = { ...base, CXX: base.CXX || 'c++', MPICC: base.MPICC || 'mpicc', PATH: `${base.PATH}:/usr/sbin:/sbin` };
  return spawnSync('/bin/sh', ['-c', line], { env, input, stdio: ['pipe', 'ignore', 'ignore'] }).status === 0;
}

/** @param {string[]} names @returns {Need['present']} */
const programs =
  (...names) =>
  (env) =>
    succeeds(names.map((name) => `command -v ${name}`).join(' && '), '', env);

/** Asks the compiler, so that headers outside /usr count too. @param {string} name @returns {Need['present']} */
const header =
  (name, compiler = '$CXX') =>
  (env) =>
    succeeds(`${compiler} -E -x c -`, `#include <${name}>\n`, env);

/** @type {Need['present']} */
function hasMpi(env) {
  if (!succeeds('"$MPICC" -show', '', env)) return false;
  // Without a compiler, nothing can look for the header.
  if (!programs('$CXX')(env) || header('mpi.h', '"$MPICC"')(env)) return true;
  // Conda's wrapper calls a compiler that need not be installed. The build takes only its flags.
  return header('mpi.h', '$CXX $("$MPICC" -show | cut -s -d" " -f2-)')(env);
}

/** @param {string} name */
const aptOffers = (name) => succeeds(`apt-cache show ${name} | grep -q .`);

/** The name has the library's major version, which is 2 from Debian 13 on. The core loads either. */
export function ipsecMbPackage() {
  return aptOffers('libipsec-mb2') ? 'libipsec-mb2' : 'libipsec-mb1';
}

/** @type {readonly Need[]} */
const NEEDS = [
  {
    what: 'a C++ compiler',
    level: 'build',
    parts: ['core', 'mpi', 'ucx'],
    apt: ['g++'],
    dnf: ['gcc-c++'],
    present: programs('$CXX'),
  },
  {
    what: 'MPI',
    level: 'optional',
    parts: ['mpi'],
    apt: ['openmpi-bin', 'libopenmpi-dev'],
    dnf: ['openmpi-devel'],
    present: hasMpi,
    without:
      'jobs start with the direct launcher or a rendezvous, and benchmarks have no plaintext MPI to compare with',
  },
  {
    what: "OpenSSL's headers",
    level: 'build',
    parts: ['core'],
    apt: ['libssl-dev'],
    dnf: ['openssl-devel'],
    // The usual places come first, as there may be no compiler to ask.
    present: () =>
      [NODE_HEADERS, '/usr/include'].some((folder) => existsSync(`${folder}/openssl/evp.h`)) ||
      header('openssl/evp.h')(),
  },
  {
    what: 'UCX',
    level: 'optional',
    parts: ['ucx'],
    apt: ['libucx-dev'],
    dnf: ['ucx-devel'],
    present: header('ucp/api/ucp.h'),
    without: 'InfiniBand and other RDMA adapters cannot be rails',
  },
  {
    what: 'ipsec-mb',
    level: 'optional',
    get apt() {
      return [ipsecMbPackage()];
    },
    dnf: ['intel-ipsec-mb'],
    present: () => process.arch !== 'x64' || succeeds('ldconfig -p | grep -q libIPSec_MB'),
    without: "AES-GCM comes from the tarball's own copy if there is one, and else from OpenSSL, which may be slower",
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
    what: "ipsec-mb's static library",
    level: 'pack',
    apt: ['libipsec-mb-dev'],
    dnf: [],
    present: () => process.arch !== 'x64' || succeeds('test -f "$($CXX -print-file-name=libIPSec_MB.a)"'),
  },
  {
    what: 'MPICH',
    level: 'test',
    apt: ['mpich', 'libmpich-dev'],
    dnf: [],
    present: header('mpi.h', 'mpicc.mpich'),
  },
  { what: 'Fortran', level: 'test', apt: ['gfortran'], dnf: ['gcc-gfortran'], present: programs('gfortran') },
  {
    what: 'mpi4py',
    level: 'test',
    apt: ['python3-mpi4py'],
    dnf: [],
    present: () => succeeds('/usr/bin/python3 -c "import mpi4py"'),
  },
  { what: 'libcrypto', level: 'test', apt: ['libssl-dev'], dnf: ['openssl-devel'], present: header('openssl/evp.h') },
  { what: 'nftables', level: 'test', apt: ['nftables'], dnf: ['nftables'], present: programs('nft') },
  { what: 'tcpdump', level: 'test', apt: ['tcpdump'], dnf: ['tcpdump'], present: programs('tcpdump') },
  {
    what: 'OpenSSH',
    level: 'test',
    apt: ['openssh-server'],
    dnf: ['openssh-server'],
    present: programs('sshd', 'ssh'),
  },
  {
    what: 'fish and tcsh',
    level: 'test',
    apt: ['fish', 'tcsh'],
    dnf: ['fish', 'tcsh'],
    present: programs('fish', 'tcsh'),
  },
  {
    what: 'Perl',
    level: 'test',
    apt: ['perl'],
    dnf: ['perl-Time-HiRes'],
    present: () => succeeds('perl -MTime::HiRes -e1'),
  },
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

/** @param {'core' | 'mpi' | 'ucx'} part @param {NodeJS.ProcessEnv} [env] @returns {Need[]} */
export function missingForPart(part, env) {
  return NEEDS.filter((need) => need.parts?.includes(part) && !need.present(env));
}

/** @param {'core' | 'mpi' | 'ucx'} part @param {NodeJS.ProcessEnv} [env] @returns {boolean} */
export function canBuild(part, env) {
  return missingForPart(part, env).length === 0;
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
  run('update');
  log(`installing with apt: ${needs.flatMap((need) => need.apt).join(' ')}`);
  // One package that this release lacks would make apt refuse them all.
  const offered = needs.flatMap((need) => need.apt).filter(aptOffers);
  if (offered.length > 0) run('install', '--yes', '--no-install-recommends', ...offered);
}
