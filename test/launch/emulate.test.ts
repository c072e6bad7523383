import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { mayTrain } from '../../src/cli/may-train.js';
import { checkLinks } from '../../src/launch/emulate/links.js';
import { canEmulate, withCluster } from '../support/cluster.js';
import { runCli, SEALRING } from '../support/command.js';
import { scratchFolder } from './fixtures.js';

const folder = scratchFolder();

it('reads latency and loss, and asks for their units', () => {
  expect(checkLinks({ latency: '25ms', loss: '0.1%' })).toMatchObject({
    delayInMicroseconds: 25_000,
    lossPerMillion: 1000,
  });
  expect(checkLinks({ latency: '.15 s', loss: '0%' })).toMatchObject({
    delayInMicroseconds: 150_000,
    lossPerMillion: 0,
  });
  for (const latency of ['25', '-1ms', '6s', '']) expect(() => checkLinks({ latency })).toThrow(/expected a latency/);
  for (const loss of ['0.1', '100%', '0,1%', '0.00001%']) expect(() => checkLinks({ loss })).toThrow(/expected a loss/);
});

it.skipIf(!canEmulate)('shapes each rail to its own rate, locks its congestion control, and has no route out', () =>
  withCluster({ hosts: 2, rate: '1gbit,3gbit', tcp: 'reno' }, async (cluster) => {
    const { stdout } = await cluster.run('tc qdisc; ip route', { host: 1 });
    expect(stdout).toMatch(/dev rail0 .*rate 1Gbit.*\n.*dev rail1 .*rate 3Gbit/);
    expect(stdout.match(/^\S+(?= dev)/gm)).toEqual(['10.77.0.0/24', '10.77.1.0/24']);
    expect(stdout.match(/congctl lock reno/g)).toHaveLength(2);
  }),
);

it.skipIf(!canEmulate).each([
  ['0%', 1000, 1000],
  // A packet and its echo both arrive 81 times in 100. These bounds are eight standard deviations away.
  ['10%', 710, 910],
])('delays every packet, and loses %s', async (loss, fewest, most) => {
  const flags = ['--gloo', '--emulate', '2', '--emulate-latency', '25ms', '--emulate-loss', loss, '--no-tag-output'];
  const { stdout, stderr } = await runCli(['run', ...flags, process.execPath, 'test/ranks/launch-echoes.js']);
  const { echoes, shortestMs } = JSON.parse(stdout || stderr);
  expect(echoes).toBeGreaterThanOrEqual(fewest);
  expect(echoes).toBeLessThanOrEqual(most);
  expect(shortestMs).toBeGreaterThanOrEqual(50);
  // Twice the delay would be 100 ms. Load may slow many packets, but not the fastest of a thousand.
  expect(shortestMs).toBeLessThan(100);
});

it.skipIf(!canEmulate)('cuts hosts off together, and heals the cut', () =>
  withCluster({ hosts: 3 }, async (cluster) => {
    // Nothing listens on the port, so a host that is reached refuses at once, and one that is cut off says nothing.
    const reaches = async (host: number, other: number, seconds: number) =>
      /refused/.test((await cluster.run(`timeout ${seconds} bash -c ': </dev/tcp/n${other}/9'`, { host })).stderr);
    expect(await reaches(0, 1, 10)).toBe(true);
    await cluster.cut(1, 2);
    expect(await Promise.all([reaches(0, 1, 1), reaches(1, 2, 10)])).toEqual([false, true]);
    await cluster.heal();
    expect(await reaches(0, 1, 10)).toBe(true);
  }),
);

it('fetches ONNX Runtime only for a job that may train', () => {
  const script = (name: string, source: string) => {
    writeFileSync(join(folder, name), source);
    return ['node', join(folder, name)];
  };
  script('model.js', "export { loadModel } from 'sealring/trainer'; import './main.mjs';");
  expect(mayTrain(script('main.mjs', 'await import("./model.js");'))).toBe(true);
  expect(mayTrain(script('train.js', "import { init } from 'sealring'; import './train.js';"))).toBe(false);
  expect(mayTrain([...SEALRING, 'bench', 'train'])).toBe(true);
  expect(mayTrain([...SEALRING, 'bench', 'allreduce'])).toBe(false);
});
