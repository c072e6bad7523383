import { expect, it } from 'vitest';
import { launch } from '../../src/launch/index.js';
import { buildProgram } from '../door/programs.js';

const client = buildProgram('messages/client.c');

it('a C program sends, probes, claims, cancels and makes groups, from several threads', async () => {
  let output = '';
  const { exitCode } = await launch({
    command: client,
    placement: { kind: 'pretend', hostOfRank: [0, 0, 1] },
    launcher: 'direct',
    signal: AbortSignal.timeout(100_000),
    onOutput: (_, chunk) => (output += chunk),
  });
  expect(output.trim().split('\n').sort()).toEqual([0, 1, 2].map((rank) => `rank ${rank} is right`));
  expect(exitCode).toBe(0);
}, 120_000);
