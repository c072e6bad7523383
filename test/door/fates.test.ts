import { readFileSync } from 'node:fs';
import { expect, it, vi } from 'vitest';
import { runRanks } from '../support/ranks.js';
import { buildProgram } from './programs.js';

const program = buildProgram('door/fate.c');
const OPTIONS = { layout: '2+1', launcher: 'direct', env: { SEALRING_HEARTBEAT_TIMEOUT: '4' } } as const;

/** Ranks 0 and 2 are Node's, on rank 1's host and on another. */
const runWithRank1 = (language: 'C' | 'Node', fate: string) =>
  runRanks<{ code: string; message: string }>('door-peer.js', {
    ...OPTIONS,
    args: [fate],
    commandOfRank: language === 'C' ? { 1: [...program, fate] } : {},
  });

function isRunning(pid: string): boolean {
  try {
    return !/^State:\tZ/m.test(readFileSync(`/proc/${pid}/status`, 'utf8'));
  } catch {
    return false;
  }
}

async function expectHelpersGone(stdout: string): Promise<void> {
  const helpers = stdout.match(/(?<=helper )\d+$/gm);
  expect(helpers).not.toBeNull();
  await vi.waitFor(() => expect(helpers.filter(isRunning)).toEqual([]), { timeout: 10_000 });
}

it.concurrent.each(['killed', 'frozen', 'failing', 'returning'])(
  'a %s C rank looks as a Node rank does',
  async (fate) => {
    const [inC, inNode] = await Promise.all([runWithRank1('C', fate), runWithRank1('Node', fate)]);
    expect(inC.exitCode, inC.stderr).toBe(inNode.exitCode);
    for (const rank of [0, 2]) {
      expect(inC.reports[rank].code).toBe(inNode.reports[rank].code);
      expect(inC.reports[rank].message).toMatch(/rank 1\b/);
    }
    await expectHelpersGone(inC.stdout);
  },
);

it('a helper that dies is an error on every rank', async () => {
  const { stdout, reports } = await runWithRank1('C', 'helper-killed');
  expect(stdout).toMatch(/ERR_PEER_LOST: .*its helper process was killed by signal 9/);
  for (const rank of [0, 2]) {
    expect(reports[rank].code).toBe('ERR_PEER_LOST');
    expect(reports[rank].message).toMatch(/rank 1\b.*its helper process was killed/);
  }
});

it('repeated calls, and calls of nearby lengths, do not go to the helper', async () => {
  const command = [...program, 'helper-stopped'];
  const { exitCode, stdout, stderr } = await runRanks('door-peer.js', {
    ...OPTIONS,
    commandOfRank: { 0: command, 1: command, 2: command },
  });
  expect(exitCode, stderr).toBe(0);
  await expectHelpersGone(stdout);
});
