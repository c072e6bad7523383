import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { coreSharing, ownCores } from '../../src/common/cores.js';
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
