import { describe, expect, it } from 'vitest';
import { scratchFolder } from '../launch/fixtures.js';
import { canEmulate } from '../support/cluster.js';
import type { CommandResult } from '../support/command.js';
import { PYTHON, ranksThatPassed, runScript, script } from './python.js';

const folder = scratchFolder();

function expectPassed({ exitCode, stdout, stderr }: CommandResult, ranks: number): void {
  expect(exitCode, stderr).toBe(0);
  expect(ranksThatPassed(stdout)).toBe(ranks);
}

describe.skipIf(!PYTHON)('the PyTorch backend', () => {
  it("makes every call of torch.distributed on uneven hosts, under MPI's launcher", async () => {
    const env = { GLOO_SOCKET_IFNAME: canEmulate ? 'rail0' : 'lo' };
    expectPassed(await runScript('--launcher mpi --emulate 2+1 -x GLOO_SOCKET_IFNAME', script('calls.py'), { env }), 3);
  });

  it('gives the weights of one process under DDP, its hooks, FSDP2, ZeRO and sharded checkpoints', async () => {
    const env = { SEALRING_TEST_FOLDER: folder };
    expectPassed(await runScript('--launcher direct --emulate 2+1', script('training.py'), { env }), 3);
  });

  it.skipIf(!canEmulate)('shows nothing on the link, listens on one port, and raises tampering', async () => {
    expectPassed(await runScript('--launcher direct --emulate 2 --port 7410', script('link.py', folder)), 2);
  });
});
