import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { canEmulate, withCluster } from '../support/cluster.js';
import { runCli } from '../support/command.js';
import { lines, scratchFolder } from './fixtures.js';

const FIND_TORCH = 'import importlib.util, sys; sys.exit(not importlib.util.find_spec("torch"))';
const python = ['/usr/bin/python3', 'python3'].find((name) => spawnSync(name, ['-c', FIND_TORCH]).status === 0);
const key = join(scratchFolder(), 'key');

it.skipIf(!canEmulate || !python)('runs under torchrun on two hosts', async () => {
  expect((await runCli(['keygen', '-o', key])).exitCode).toBe(0);
  const jobs = await withCluster({ hosts: 2 }, (cluster) =>
    Promise.all(
      [0, 1].map((host) => {
        const place = `--nnodes 2 --nproc_per_node 2 --node_rank ${host} --master_addr n0 --master_port 29500`;
        // PyTorch 1.13 on Python 3.11 cannot read its own defaults for these two flags, so they are spelled out.
        const logs = `--redirects 0:1 --tee 0:1 --log_dir ${key}-logs-${host}`;
        const line = `${python} -m torch.distributed.run --no_python ${place} ${logs}`;
        const command = [...line.split(' '), process.execPath, 'test/ranks/launch-traffic.js'];
        return cluster.run(command, { host, env: { SEALRING_KEY_FILE: key }, timeout: 110_000 });
      }),
    ),
  );
  for (const [host, { exitCode, stdout, stderr }] of jobs.entries()) {
    expect(exitCode, stderr).toBe(0);
    const reports = lines(stdout).map((line) => JSON.parse(line.slice(line.indexOf('{'))));
    expect(reports).toMatchObject(Array(2).fill({ host: `n${host}`, seen: '0,1,2,3' }));
  }
});
