// Runs the tutorial on emulated hosts. It differs from the page in three ways: the hosts have the emulator's names,
// they share one installed folder, and the pauses end once the cable is pulled.
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { writeKeyFile } from '../../src/backend/security/key-file.js';
import { scratchFolder } from '../launch/fixtures.js';
import { canEmulate, withCluster } from '../support/cluster.js';
import { type CommandResult, ROOT, SEALRING } from '../support/command.js';

const read = (path: string): string => readFileSync(join(ROOT, path), 'utf8');
const blocks = (language: string, page = 'docs/tutorial.md'): string[] =>
  Array.from(read(page).matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, 'gms')), ([, text]) => text);
const commands = blocks('sh')
  .flatMap((text) => text.trim().split('\n'))
  .filter((line) => !/^(npm install|rsync) /.test(line))
  .map((line) => line.replace('alpha', 'n0').replace('beta', 'n1').replace('gamma', 'n2'));

// scripts/check-install.js names a folder in which it has really installed the package.
const cwd = process.env.TUTORIAL_PROJECT ?? scratchFolder();
const options = { cwd, timeout: 110_000, env: { SEALRING_HEARTBEAT_TIMEOUT: '4', npm_config_offline: 'true' } };

/** The bytes that each rank encrypted, if it learnt the right answer. */
function encrypted({ exitCode, stdout, stderr }: CommandResult): number[] {
  expect(exitCode, stderr).toBe(0);
  return Array.from(stdout.matchAll(/learnt 31\.5, encrypted (\d+) bytes/g), ([, bytes]) => Number(bytes));
}

beforeAll(() => {
  for (const script of blocks('js')) {
    writeFileSync(
      join(cwd, script.slice(3, script.indexOf('\n'))),
      script.replace('sleep(1000)', 'sleep(world.size === 3 ? 1000 : 0)'),
    );
  }
  if (process.env.TUTORIAL_PROJECT) return;
  mkdirSync(join(cwd, 'node_modules/.bin'), { recursive: true });
  symlinkSync(ROOT, join(cwd, 'node_modules/sealring'));
  writeFileSync(join(cwd, 'node_modules/.bin/sealring'), `#!/bin/sh\nexec ${SEALRING.join(' ')} "$@"`, { mode: 0o755 });
});

describe.skipIf(!canEmulate)('the tutorial', () => {
  const [alone, local, doctor, twoHosts, slowLink, elastic, ...untested] = commands;

  it('goes from one process to a second host and a slow link', { timeout: 240_000 }, async () => {
    expect(untested).toEqual([]);
    await withCluster({ hosts: 2 }, async ({ run }) => {
      expect(encrypted(await run(alone, options))).toEqual([0]);
      expect(encrypted(await run(local, options))).toEqual([0, 0]);
      const findings = await run(doctor, options);
      expect(findings, findings.stdout).toMatchObject({ exitCode: 0, stdout: expect.stringMatching(/ok +ports/) });
      const [whole, small] = [encrypted(await run(twoHosts, options)), encrypted(await run(slowLink, options))];
      expect([whole.length, small.length]).toEqual([2, 2]);
      expect(whole[1]).toBeGreaterThanOrEqual(20 * 40_000);
      expect(small[1] / whole[1]).toBeCloseTo(0.27, 1);
    });
  });

  it('survives a lost host', async () => {
    const { exitCode, stdout, stderr } = await withCluster({ hosts: 3 }, async (cluster) => {
      const job = cluster.start(elastic, options);
      await job.waitFor(/rank 2 of 3/);
      await cluster.cut(2);
      return job.result;
    });
    expect(exitCode, stderr).toBe(0);
    expect(stdout).toMatch(/rank 1 of 2/);
    expect(stdout.match(/learnt 31\.5/g)).toHaveLength(2);
  });

  it("runs as the Dockerfile's command, with the Kubernetes Job's variables", async () => {
    const command = JSON.parse(/^CMD (.*)/m.exec(read('examples/Dockerfile'))?.[1] ?? '');
    const job = read('examples/kubernetes-job.yaml')
      .replaceAll('train-0.train', '10.77.0.1')
      .replace('/secret/', `${cwd}/`);
    const env = Object.fromEntries(Array.from(job.matchAll(/name: (\w+), value: "(.*)"/g), (match) => match.slice(1)));
    writeKeyFile(env.SEALRING_KEY_FILE);
    const pods = await withCluster({ hosts: 2 }, ({ run }) =>
      Promise.all([0, 1].map((host) => run(command, { cwd, host, env: { ...env, SEALRING_RANK: String(host) } }))),
    );
    expect(pods.flatMap(encrypted).map((bytes) => bytes > 0)).toEqual([true, true]);
  });
});

it.skipIf(!canEmulate)("the README's script runs by its command, and averages over all ranks", async () => {
  const around = `
    const examples = [1, 2, 3, 4, 5, 6, 7, 8];
    const weight = Float32Array.of(0);
    const myOptimizer = { parameters: { weight }, step: (gradients) => (weight[0] += gradients.get('weight')[0]) };
    const batchesOf = (examples) => examples;
    const gradientsOf = (example) => new Map([['weight', Float32Array.of(example)]]);`;
  const [script] = blocks('js', 'README.md');
  writeFileSync(join(cwd, 'readme.mjs'), `${around}\n${script}\nconsole.log('weight', weight[0]);`);
  const command = blocks('sh', 'README.md')[0]
    .split('\n')[0]
    .replace('alpha', 'n0')
    .replace('beta', 'n1')
    .replace(/python train.py +# or node train.js/, 'node readme.mjs');
  const { stdout, stderr } = await withCluster({ hosts: 2 }, ({ run }) => run(command, options));
  expect(stdout.match(/weight .*/g), stderr).toEqual(Array(4).fill('weight 9'));
});
