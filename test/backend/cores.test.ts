import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { coreSharing, cpuQuota, ownCores } from '../../src/common/cores.js';
import { scratchFolder } from '../launch/fixtures.js';
import { canEmulate } from '../support/cluster.js';
import { runCommand } from '../support/command.js';

describe('coreSharing', () => {
  const [here, otherCores, otherMachine] = [
    { name: 'alpha 3', count: 2 },
    { name: 'alpha 3c', count: 4 },
    { name: 'beta 3', count: 2 },
  ];

  it("counts the ranks that have rank 0's cores", () => {
    expect(coreSharing([here])).toEqual({ machineRanks: 1, cores: 2 });
    expect(coreSharing([here, otherMachine, here, otherCores, here])).toEqual({ machineRanks: 3, cores: 2 });
    expect(coreSharing([otherCores, here, here])).toEqual({ machineRanks: 1, cores: 4 });
  });

  it('sees the same cores in another process, unless that is pinned', async () => {
    const script = `const { ownCores } = await import('./dist/common/cores.js'); console.log(JSON.stringify(ownCores()))`;
    const coresUnder = async (...wrapper: string[]) =>
      JSON.parse((await runCommand([...wrapper, process.execPath, '--input-type=module', '-e', script])).stdout);
    const own = ownCores();
    expect(await coresUnder()).toEqual(own);

    const [, core] = /^Cpus_allowed_list:\s*(\d+)/m.exec(readFileSync('/proc/self/status', 'utf8')) as string[];
    const pinned = await coresUnder('taskset', '-c', core);
    expect(pinned.count).toBe(1);
    if (own.count > 1) expect(pinned.name).not.toBe(own.name);
  });
});

describe('a CPU quota', () => {
  const folder = scratchFolder();
  const V1 = '3:cpuset:/\n2:cpu,cpuacct:/docker/a\n';

  it.each([
    ['a container', '0::/', { 'cpu.max': '250000 100000' }, 2.5],
    ['no limit', '0::/', { 'cpu.max': 'max 100000' }, undefined],
    ['a limit further up', '0::/a/b', { 'a/cpu.max': '50000 100000', 'a/b/cpu.max': '400000 100000' }, 0.5],
    ['version 1', V1, { 'cpu/cpu.cfs_quota_us': '150000', 'cpu/cpu.cfs_period_us': '50000' }, 3],
    ['version 1 with no limit', V1, { 'cpu/cpu.cfs_quota_us': '-1', 'cpu/cpu.cfs_period_us': '100000' }, undefined],
    ['no control groups', '', {}, undefined],
  ])('is read for %s', (name, groups, files, cores) => {
    const root = join(folder, name);
    for (const [file, text] of Object.entries({ '../../../proc/self/cgroup': groups, ...files })) {
      const path = join(root, 'sys/fs/cgroup', file);
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, `${text}\n`);
    }
    expect(cpuQuota(root)?.cores).toBe(cores);
  });

  it.skipIf(!canEmulate)("limits the trainer's threads and the cores that a rank counts on", async () => {
    const script = `const { ownCores } = await import('./dist/common/cores.js');
      const { defaultThreads } = await import('./dist/trainer/run/hyperparameters.js');
      console.log(ownCores().count, defaultThreads({ localSize: 1 }))`;
    const limit = 'mount -t tmpfs none /sys/fs/cgroup && echo 150000 100000 >/sys/fs/cgroup/cpu.max && exec "$@"';
    const node = [process.execPath, '--input-type=module', '-e', script];
    const { stdout, stderr } = await runCommand(['unshare', '-rm', 'sh', '-c', limit, 'sh', ...node]);
    expect(stdout, stderr).toBe('1 1\n');
  });
});
