import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { writeKeyFile } from '../../src/backend/security/key-file.js';
import { findMpi } from '../../src/launch/index.js';
import { scratchFolder } from '../launch/fixtures.js';
import { canEmulate, withCluster } from '../support/cluster.js';
import { runCli, runCommand } from '../support/command.js';
import { PYTHON, script } from './python.js';

const folder = scratchFolder();
const [key, otherKey] = ['key', 'other key'].map((name) => join(folder, name));
for (const file of [key, otherKey]) writeKeyFile(file);
const PYTHONPATH = (await runCli(['locate', 'python'])).stdout.trim();
// The user's own key must not stand in for a missing one, and torchrun never removes its temporary folder.
const env = { PYTHONPATH, XDG_CONFIG_HOME: folder, TMPDIR: folder, SEALRING_KEY_FILE: key };

describe.skipIf(!PYTHON)('a PyTorch script without sealring run', () => {
  it.skipIf(!canEmulate)('meets through the store of torchrun, twice', () =>
    withCluster({ hosts: 2 }, async (cluster) => {
      const torchrun = [PYTHON, '-m', 'torch.distributed.run', '--nnodes=2', '--master-addr=n0'];
      const agents = [0, 1].map((host) =>
        cluster.run([...torchrun, `--node-rank=${host}`, script('sum.py')[1]], { host, env, timeout: 110_000 }),
      );
      for (const { stdout, stderr } of await Promise.all(agents))
        expect(stdout, stderr).toBe('sum 3 on 2 hosts\n'.repeat(2));
    }),
  );

  it.skipIf(!canEmulate)("meets by Slurm's variables", () =>
    withCluster({ hosts: 2 }, async (cluster) => {
      const step = { SLURM_JOB_ID: '7', SLURM_STEP_ID: '0', SLURM_STEP_NUM_TASKS: '2', SLURM_STEP_NODELIST: 'n[0-1]' };
      const tasks = [0, 1].map((host) =>
        cluster.run(script('sum.py'), { host, env: { ...env, ...step, SLURM_PROCID: `${host}` }, timeout: 110_000 }),
      );
      for (const { stdout, stderr } of await Promise.all(tasks))
        expect(stdout, stderr).toBe('sum 3 on 2 hosts\n'.repeat(2));
    }),
  );

  it('meets under plain mpirun', async () => {
    const allowances = {
      OMPI_ALLOW_RUN_AS_ROOT: '1',
      OMPI_ALLOW_RUN_AS_ROOT_CONFIRM: '1',
      OMPI_MCA_rmaps_base_oversubscribe: '1',
    };
    const command = [findMpi().mpirun, '-np', '2', ...script('sum.py')];
    const { stdout, stderr } = await runCommand(command, {
      env: { ...env, ...allowances, SEALRING_PRETEND_HOSTS: '0,1' },
    });
    expect(stdout, stderr).toBe('sum 3 on 2 hosts\n'.repeat(4));
  });

  it('trusts a store only with the key, even on one host', async () => {
    const meet = (name: string, rank: number, keyFile?: string) =>
      runCommand(script('sum.py', `file://${folder}/${name}`, String(rank), '2'), {
        env: { ...env, SEALRING_KEY_FILE: keyFile },
      });
    const [keyless, ...strangers] = await Promise.all([meet('a', 0), meet('b', 0, key), meet('b', 1, otherKey)]);
    expect(keyless.stdout, keyless.stderr).toMatch(/^ERR_CONFIG: a job that meets through a store needs a key/);
    for (const { stdout, stderr } of strangers) expect(stdout, stderr).toMatch(/^ERR_AUTH: /);
  });

  it('never trains alone when it was meant to be one of several', async () => {
    const { stdout, stderr } = await runCommand(script('sum.py'), { env: { ...env, RANK: '0', WORLD_SIZE: '2' } });
    expect(stdout, stderr).toMatch(/^ERR_CONFIG: world_size is given as 2, but this process is rank 0 of 1/);
  });

  it('says so when Node is missing', async () => {
    const { stdout, stderr } = await runCommand(script('sum.py'), { env: { ...env, PATH: '/nowhere' } });
    expect(stdout, stderr).toMatch(/^ERR_CONFIG: Sealring needs Node.js .* `node` was not found/);
  });
});
