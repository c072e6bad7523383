import { join } from 'node:path';
import { expect, it } from 'vitest';
import { canEmulate, withCluster } from '../support/cluster.js';
import { runCli } from '../support/command.js';
import { PYTHON } from '../torch/python.js';
import { lines, scratchFolder } from './fixtures.js';

const folder = scratchFolder();
const key = join(folder, 'key');
// torchrun never removes its temporary folder.
const env = { SEALRING_KEY_FILE: key, TMPDIR: folder };

it.skipIf(!canEmulate || !PYTHON)('runs under torchrun on two hosts', async () => {
  expect((await runCli(['keygen', '-o', key])).exitCode).toBe(0);
  const jobs = await withCluster({ hosts: 2 }, (cluster) =>
    Promise.all(
      [0, 1].map((host) => {
        const place = `--nnodes 2 --nproc_per_node 2 --node_rank ${host} --master_addr n0 --master_port 29500`;
        const torchrun = [PYTHON, ...`-m torch.distributed.run --no_python ${place}`.split(' ')];
        const command = [...torchrun, process.execPath, 'test/ranks/launch-traffic.js'];
        return cluster.run(command, { host, env, timeout: 110_000 });
      }),
    ),
  );
  for (const [host, { exitCode, stdout, stderr }] of jobs.entries()) {
    expect(exitCode, stderr).toBe(0);
    const reports = lines(stdout).map((line) => JSON.parse(line.slice(line.indexOf('{'))));
    expect(reports).toMatchObject(Array(2).fill({ host: `n${host}`, seen: '0,1,2,3' }));
  }
});
