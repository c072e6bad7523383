import { spawnSync } from 'node:child_process';
import { expect, it } from 'vitest';
import type { LaunchSpec, Mpi, Placement } from '../../src/launch/index.js';
import { namesForMpi, sshWrapper } from '../../src/launch/mpi/host-names.js';
import { mpirunCall } from '../../src/launch/mpi/mpirun.js';
import { mpiSettings } from '../../src/launch/mpi/settings.js';

const FOUR: Mpi = { flavour: 'openmpi', version: '4.1.4', mpirun: 'mpirun' };
const FIVE: Mpi = { ...FOUR, version: '5.0.11' };
const MPICH: Mpi = { flavour: 'mpich', version: '4.0.2', mpirun: 'mpiexec' };
const FOLDERS = { jobFolder: '/job', scratch: '/scratch' };
const LOCAL: Placement = { kind: 'local', ranks: 1 };
const REMOTE: Placement = { kind: 'ssh', hosts: ['a.test', 'bob@b_1'], hostOfRank: [0, 0, 1] };

function line(mpi: Mpi, placement: Placement, more: Partial<LaunchSpec> = {}, env = {}): string {
  const spec = { command: ['node', 'x.js'], placement, cwd: '/work', ...more };
  const { variables, argv } = mpirunCall(mpi, { spec, env, restarts: 0, ...FOLDERS });
  const settings = Object.entries(variables).filter(([name]) => /_MCA_(?!smsc|.*single_copy)/.test(name));
  const words = [...settings.map((setting) => setting.join('=')), ...argv];
  return words.join(' ').replace(/ -(x|genvlist) \S+| bash .*/g, '');
}

it('spells a local job for each version, and keeps version 5 off loopback', () => {
  expect(line(FOUR, LOCAL)).toBe(
    'OMPI_MCA_hwloc_base_binding_policy=none OMPI_MCA_odls_base_sigkill_timeout=0 OMPI_MCA_pml=ob1 ' +
      'OMPI_MCA_btl=self,vader OMPI_MCA_oob_tcp_if_include=lo OMPI_MCA_btl_vader_backing_directory=/job ' +
      'OMPI_MCA_orte_tmpdir_base=/scratch mpirun -np 1 -wdir /work -H localhost:1',
  );
  expect(line(FIVE, LOCAL)).toBe(
    'PRTE_MCA_hwloc_default_binding_policy=none OMPI_MCA_pml=ob1 OMPI_MCA_btl=self,sm ' +
      'OMPI_MCA_btl_sm_backing_directory=/job PRTE_MCA_prte_tmpdir_base=/scratch mpirun -np 1 -wdir /work -H localhost:1',
  );
  expect(line(MPICH, LOCAL)).toBe('mpiexec -np 1 -wdir /work -launcher fork -hosts 127.0.0.1 -iface lo');
});

it('spells a job over ssh for each version', () => {
  const more = { networkInterfaces: ['eth1'] };
  const call = 'mpirun -np 3 -wdir /work -H a.test:2,sealring-host-1:1 --map-by slot';
  expect(line(FOUR, REMOTE, more)).toBe(
    'OMPI_MCA_hwloc_base_binding_policy=none OMPI_MCA_odls_base_sigkill_timeout=0 OMPI_MCA_plm_rsh_agent=/scratch/ssh ' +
      'OMPI_MCA_plm_rsh_no_tree_spawn=1 OMPI_MCA_orte_keep_fqdn_hostnames=1 OMPI_MCA_regx=naive ' +
      `OMPI_MCA_btl_tcp_if_include=eth1 OMPI_MCA_oob_tcp_if_include=eth1 ${call}`,
  );
  expect(line(FIVE, REMOTE, more)).toBe(
    'PRTE_MCA_hwloc_default_binding_policy=none PRTE_MCA_plm_ssh_agent=/scratch/ssh PRTE_MCA_plm_ssh_no_tree_spawn=1 ' +
      'PRTE_MCA_prte_keep_fqdn_hostnames=1 OMPI_MCA_btl_tcp_if_include=eth1 ' +
      `PRTE_MCA_prte_if_include=eth1 ${call}`,
  );
});

it('gives Open MPI one name for each machine', () => {
  const spec = { command: ['true'], placement: REMOTE };
  const hosts = (mpi: Mpi) => mpirunCall(mpi, { spec, env: {}, restarts: 0, machines: ['m', 'm'], ...FOLDERS }).argv[6];
  expect([hosts(FOUR), hosts(FIVE)]).toEqual(['a.test:3', 'a.test:3']);
});

it('turns off direct copies by the name that each version knows', () => {
  const job = { hosts: 'ssh', hasMoreRanksThanCores: false, mayCopyBetweenProcesses: false, ...FOLDERS } as const;
  const copying = (mpi: Mpi) =>
    Object.entries(mpiSettings(mpi, job, {})).filter(([name]) => /smsc|single_copy/.test(name));
  expect(copying(FOUR)).toEqual([['OMPI_MCA_btl_vader_single_copy_mechanism', 'none']]);
  expect(copying(FIVE)).toEqual([['OMPI_MCA_smsc', '^cma']]);
});

it("leaves the user's own settings and mapping alone", () => {
  const more = { networkInterfaces: ['eth1'], mpiArgs: ['--mca', 'regx', 'fwd', '--map-by', 'node'] };
  const text = line(FOUR, REMOTE, more, { OMPI_MCA_btl_tcp_if_exclude: 'eth0' });
  expect(text).not.toMatch(/btl_tcp_if_include|regx=naive|--map-by slot/);
  expect(text).toMatch(/oob_tcp_if_include=eth1 .* --map-by node$/);
});

it('gives MPI plain host names, and ssh the destinations', () => {
  const destinations = ['bob@alpha', 'bob@beta', 'eve@beta', 'bob@localhost', 'DOMAIN\\bob@10.0.0.7', 'fd00::1'];
  const names = namesForMpi(destinations);
  expect(names).toEqual(['alpha', ...[1, 2, 3].map((n) => `sealring-host-${n}`), '10.0.0.7', 'sealring-host-5']);
  const wrapper = sshWrapper(['printf', '<%s>'], destinations);
  for (const [index, name] of names.entries()) {
    const { stdout } = spawnSync('bash', ['-c', wrapper, 'ssh', '-x', '-o', 'alpha', name, 'alpha', 'a b']);
    expect(String(stdout)).toBe(`<-x><-o><alpha><${destinations[index]}><exec bash --norc -c 'alpha a b'>`);
  }
});

it.each(['sh', 'bash', 'fish', 'tcsh'])("gets MPI's command past %s as the login shell, unchanged", (shell) => {
  const wrapper = sshWrapper(['sh', '-c', `exec ${shell} -c "$2"`, 'ssh'], ['alpha']);
  const command = String.raw`A=${'$'}{UNSET:-1}; export A; printf '<%s>' "$A" 'a\\b' "it's" 'x!y' "$(echo c)"`;
  const { stdout, stderr } = spawnSync('bash', ['-c', wrapper, 'ssh', 'alpha', command], { encoding: 'utf8' });
  expect(stdout, stderr).toBe(String.raw`<1><a\\b><it's><x!y><c>`);
});
