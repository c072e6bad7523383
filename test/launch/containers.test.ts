// Ranks in what a container gives them: process id 1, and the variables of Kubernetes.
import { afterEach, describe, expect, it, vi } from 'vitest';
import { resolveSettings } from '../../src/backend/world/settings.js';
import { canEmulate } from '../support/cluster.js';
import { startCommand } from '../support/command.js';

describe('the SEALRING_PORT of a Service named sealring', () => {
  afterEach(() => vi.unstubAllEnvs());

  it.each(['tcp://10.0.0.9:7300', 'udp://10.0.0.9:53', 'tcp://[fd00::9]:7300'])('is ignored: %s', (link) => {
    vi.stubEnv('SEALRING_PORT', link);
    expect([resolveSettings().port, resolveSettings({ port: 7400 }).port]).toEqual([undefined, 7400]);
  });

  it("leaves a scheduler's rendezvous where it was", () => {
    const place = { RANK: '1', WORLD_SIZE: '2', MASTER_ADDR: 'localhost', MASTER_PORT: '29500' };
    for (const [name, value] of Object.entries(place)) vi.stubEnv(name, value);
    const { rendezvous } = resolveSettings();
    vi.stubEnv('SEALRING_PORT', 'tcp://10.0.0.9:7300');
    expect(resolveSettings().rendezvous).toEqual(rendezvous);
    expect(rendezvous?.hosts).toEqual(['localhost']);
  });

  it('does not excuse a mistyped port', () => {
    vi.stubEnv('SEALRING_PORT', 'alpha:7300');
    expect(() => resolveSettings()).toThrow(/SEALRING_PORT must be a port/);
  });
});

describe.skipIf(!canEmulate)('a rank that is process 1', () => {
  const LOOP = 'ready(); for (;;) world.allreduceSync(new Float32Array(8));';
  const IDLE = 'ready(); setInterval(() => {}, 1000);';

  it.each([
    ['ends on SIGTERM in a loop that never yields', 'SIGTERM', LOOP, 143],
    ['ends on SIGINT while idle', 'SIGINT', IDLE, 130],
    ["runs the script's listener", 'SIGTERM', `process.on('SIGTERM', () => process.exit(7)); ${IDLE}`, 7],
    ['ends once that listener has gone', 'SIGTERM', `process.on('SIGTERM', ready).off('SIGTERM', ready); ${LOOP}`, 143],
  ])('%s', async (_, signal, body, status) => {
    // /proc is still the outer one, so it gives the id by which the test can signal this process.
    const script = `import { readlinkSync, writeSync } from 'node:fs';
      const ready = () => writeSync(1, process.pid + ' is ' + readlinkSync('/proc/self') + '\\n');
      const world = await (await import('sealring')).init(); ${body}`;
    const container = ['unshare', '-r', '--pid', '--kill-child'];
    const rank = startCommand([
      'timeout',
      '-sKILL',
      '30',
      ...container,
      process.execPath,
      '--input-type=module',
      '-e',
      script,
    ]);
    const [, pid] = await rank.waitFor(/^1 is (\d+)\n/);
    process.kill(Number(pid), signal);
    expect((await rank.result).exitCode).toBe(status);
  });
});
