/** MPI's settings for a job. They are variables, not arguments, so that the user's own win. */
import { readFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import type { NetworkSurvey } from '../interfaces.js';
import type { Environment } from '../programs.js';
import type { Mpi } from './find.js';

/** What the settings depend on. */
export interface Circumstances {
  /** `local` ranks all share this machine's own network. */
  hosts: 'local' | 'emulated' | 'ssh';
  hasMoreRanksThanCores: boolean;
  mayCopyBetweenProcesses: boolean;
  /** Whether the launcher runs inside a job of Slurm, PBS, LSF or Grid Engine. */
  isInAllocation?: boolean;
  /** Whether the user's shell on this machine is csh or tcsh. */
  hasCShell?: boolean;
  /** The job's private folder in memory. */
  jobFolder: string;
  /** A folder on this machine, which holds the ssh wrapper. */
  scratch: string;
  interfaces?: readonly string[];
  network?: NetworkSurvey;
}

/** A setting as Open MPI 4 and Open MPI 5 spell it; `undefined` where that version must not get it. */
type Spellings = readonly [four: string | undefined, five: string | undefined];

/** A second name for the ssh wrapper. To ask for a host's shell, Open MPI looks the wrapper's name up on the PATH. */
export const WRAPPER_ON_PATH = 'sealring-ssh';

const ALLOW_ROOT = { OMPI_ALLOW_RUN_AS_ROOT: '1', OMPI_ALLOW_RUN_AS_ROOT_CONFIRM: '1' };

const same = (setting: string): Spellings => [`OMPI_MCA_${setting}`, `OMPI_MCA_${setting}`];
/** Version 5 starts jobs through PRRTE, which has the launch settings under names of its own. */
const launching = (four: string, five?: string): Spellings => [`OMPI_MCA_${four}`, five && `PRTE_MCA_${five}`];

function openMpiTable(job: Circumstances): [applies: unknown, ...settings: Spellings[]][] {
  const { hosts, scratch, jobFolder } = job;
  const tcp = hosts === 'local' ? '' : ',tcp';
  const included = job.interfaces?.join();
  const excluded = ['lo', ...(job.network?.ambiguous ?? [])].join();
  return [
    // A rank has compute threads, so it must not be pinned to one core.
    [true, launching('hwloc_base_binding_policy=none', 'hwloc_default_binding_policy=none')],
    // The launcher gives ranks their time to stop. Open MPI would add two seconds for each host in turn.
    [true, launching('odls_base_sigkill_timeout=0')],
    // The launcher has placed the ranks, and reaches the hosts by ssh. Open MPI would count a slot for each of the
    // scheduler's tasks, however many cores that has, and would start its daemons through the scheduler.
    [
      job.isInAllocation,
      launching('ras=^slurm,tm,lsf,gridengine', 'ras=^slurm,pbs,lsf,gridengine'),
      launching('plm=^slurm,tm,lsf', 'plm=^slurm,tm,lsf'),
      launching('plm_rsh_disable_qrsh=1', 'plm_ssh_disable_qrsh=1'),
    ],
    // Left to itself Open MPI spends a quarter of a second looking for adapters that these jobs cannot use.
    [hosts !== 'ssh', same('pml=ob1'), [`OMPI_MCA_btl=self,vader${tcp}`, `OMPI_MCA_btl=self,sm${tcp}`]],
    [hosts !== 'ssh' && job.hasMoreRanksThanCores, same('mpi_yield_when_idle=1')],
    [!job.mayCopyBetweenProcesses, ['OMPI_MCA_btl_vader_single_copy_mechanism=none', 'OMPI_MCA_smsc=^cma']],
    // PRRTE drops loopback first where another interface exists, and aborts if that leaves it none.
    [hosts === 'local', launching('oob_tcp_if_include=lo')],
    // MPI's files go where they are removed even if mpirun is killed.
    [
      hosts === 'local',
      [`OMPI_MCA_btl_vader_backing_directory=${jobFolder}`, `OMPI_MCA_btl_sm_backing_directory=${jobFolder}`],
      launching(`orte_tmpdir_base=${scratch}`, `prte_tmpdir_base=${scratch}`),
    ],
    [
      hosts !== 'local',
      launching(`plm_rsh_agent=${scratch}/ssh`, `plm_ssh_agent=${scratch}/ssh`),
      launching('plm_rsh_no_tree_spawn=1', 'plm_ssh_no_tree_spawn=1'),
      // Open MPI would cut a name at its first dot, and version 4 garbles some names when it compresses the list.
      launching('orte_keep_fqdn_hostnames=1', 'prte_keep_fqdn_hostnames=1'),
      launching('regx=naive'),
    ],
    // Open MPI would write its commands for the local shell. Now it asks, and the ssh wrapper answers with bash.
    [
      hosts !== 'local' && job.hasCShell,
      launching('plm_rsh_assume_same_shell=0', 'plm_ssh_assume_same_shell=0'),
      launching(`plm_rsh_agent=${scratch}/${WRAPPER_ON_PATH}`, `plm_ssh_agent=${scratch}/${WRAPPER_ON_PATH}`),
    ],
    [
      hosts !== 'local' && included,
      same(`btl_tcp_if_include=${included}`),
      launching(`oob_tcp_if_include=${included}`, `prte_if_include=${included}`),
    ],
    [
      hosts !== 'local' && !included && job.network?.ambiguous.length,
      same(`btl_tcp_if_exclude=${excluded}`),
      launching(`oob_tcp_if_exclude=${excluded}`, `prte_if_exclude=${excluded}`),
    ],
  ];
}

/** Open MPI starts jobs through PRRTE from version 5 on. */
function usesPrrte({ version }: Mpi): boolean {
  return Number.parseInt(version, 10) >= 5;
}

function openMpiSettings(mpi: Mpi, job: Circumstances): Environment {
  const column = usesPrrte(mpi) ? 1 : 0;
  const settings = openMpiTable(job)
    .flatMap(([applies, ...spellings]) => (applies ? spellings : []))
    .flatMap((spellings) => spellings[column] ?? [])
    .map((setting) => setting.split(/=(.*)/s, 2));
  return { ...Object.fromEntries(settings), ...ALLOW_ROOT };
}

function ucxSettings({ hosts, interfaces, network, mayCopyBetweenProcesses }: Circumstances): Environment {
  // UCX would log to standard output, which may be a JSON document.
  const settings: Environment = { UCX_LOG_FILE: 'stderr' };
  if (hosts === 'local') settings.UCX_NET_DEVICES = 'lo';
  else if (interfaces) settings.UCX_NET_DEVICES = interfaces.join();
  else if (network?.ambiguous.length) settings.UCX_NET_DEVICES = network.usable.join();
  if (!mayCopyBetweenProcesses) settings.UCX_TLS = '^cma';
  return settings;
}

const SCHEDULER_JOB_IDS = ['SLURM_JOBID', 'SLURM_JOB_ID', 'PBS_JOBID', 'LSB_JOBID', 'PE_HOSTFILE'];

export function isInAllocation(env: Environment): boolean {
  return SCHEDULER_JOB_IDS.some((name) => env[name]);
}

/** Open MPI goes by the user's entry in the password file, and by SHELL where that is missing or unknown to it. */
export function hasCShell(env: Environment): boolean {
  const shells = [env.SHELL];
  try {
    shells.push(userInfo().shell ?? undefined);
  } catch {
    // Containers often run under a user id that has no entry.
  }
  return shells.some((shell) => shell?.endsWith('csh'));
}

const CAP_SYS_PTRACE = 19n;

/** Container runtimes filter out the system calls with which MPI copies straight between processes. */
export function mayCopyBetweenProcesses(): boolean {
  const status = readFileSync('/proc/self/status', 'utf8');
  const capabilities = BigInt(`0x${/^CapEff:\s*(\w+)/m.exec(status)?.[1] ?? 0}`);
  return !/^Seccomp:\s*2/m.test(status) || ((capabilities >> CAP_SYS_PTRACE) & 1n) === 1n;
}

/** The settings for this MPI and version, less those that the user has made in `env` or `mpiArgs`. */
export function mpiSettings(
  mpi: Mpi,
  job: Circumstances,
  env: Environment,
  mpiArgs: readonly string[] = [],
): Environment {
  const defaults = { ...(mpi.flavour === 'openmpi' ? openMpiSettings(mpi, job) : {}), ...ucxSettings(job) };
  // Open MPI refuses a list of interfaces to include beside one to exclude.
  const userChose = (name: string): boolean =>
    [name, name.replace('_include', '_exclude'), name.replace('_exclude', '_include')].some(
      (twin) => env[twin] !== undefined || mpiArgs.includes(twin.replace(/^\w+?_MCA_/, '')),
    );
  return Object.fromEntries(Object.entries(defaults).filter(([name]) => !userChose(name)));
}

/** Lets a plain mpirun of any version work inside an emulated cluster, whose files lie in `folder`. */
export function plainMpirunVariables(folder: string): Environment {
  // Two clusters have the same host names and process ids, from which Open MPI names its files.
  return { ...ALLOW_ROOT, OMPI_MCA_orte_tmpdir_base: folder, PRTE_MCA_prte_tmpdir_base: folder };
}
