import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { writeKeyFile } from '../../src/backend/security/key-file.js';
import { locatePart } from '../../src/setup/addon-path.js';
import { canEmulate } from '../support/cluster.js';
import { runCli, runCommand } from '../support/command.js';
import { buildProgram, LIBRARY } from './programs.js';

const [client, calls] = ['door/client.c', 'door/calls.c'].map(buildProgram);
const isSanitized = Boolean(process.env.SEALRING_SANITIZE);
// MPI is not instrumented, so a sanitizer cannot see its synchronisation.
const LAUNCHERS = isSanitized ? ['direct'] : ['direct', 'mpi'];

it.skipIf(!canEmulate).each(LAUNCHERS)('a C program sums from two threads and forks, under %s', async (launcher) => {
  const { exitCode, stdout, stderr } = await runCli(['run', '--launcher', launcher, '--emulate', '2', ...client]);
  expect({ exitCode, stderr }).toEqual({ exitCode: 0, stderr: '' });
  expect(stdout.trim().split('\n').sort()).toEqual([0, 1].map((r) => `[${r}] rank ${r} of 2 on host ${r} is right`));
});

it.skipIf(!canEmulate)('a C program makes every collective call on uneven hosts', async () => {
  const { exitCode, stdout, stderr } = await runCli(['run', '--launcher', 'direct', '--emulate', '2+1', ...calls]);
  expect(exitCode, stderr).toBe(0);
  expect(stdout.match(/"cipher":"aes-256-gcm"/g)).toHaveLength(3);
});

it('a C program may carry the handshake, which is worth nothing without the key', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'sealring-door-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  for (const name of ['key', 'other']) writeKeyFile(join(folder, name));
  const runWith = (keys: string[]) => {
    const rounds = join(folder, keys.join('-'));
    mkdirSync(rounds);
    const envOf = (key: string) => ({ SEALRING_KEY_FILE: join(folder, key), SEALRING_PRETEND_HOSTS: '0,1' });
    return Promise.all(keys.map((key, rank) => runCommand([...calls, rounds, String(rank), '2'], { env: envOf(key) })));
  };
  for (const { exitCode, stdout, stderr } of await runWith(['key', 'key'])) {
    expect(exitCode, stdout + stderr).toBe(0);
    expect(JSON.parse(stdout)).toMatchObject({ hostOf: [0, 1], cipher: 'aes-256-gcm' });
  }
  for (const { stdout } of await runWith(['key', 'other'])) expect(stdout).toMatch(/^ERR_AUTH: /);
});

it('says so when Node is not on the path', async () => {
  const { stdout } = await runCommand(calls, { env: { PATH: '/nowhere' } });
  expect(stdout).toMatch(/^ERR_CONFIG: Sealring needs Node.js .* `node` was not found/);
});

it.skipIf(isSanitized)('exports only its own names, and needs neither Node nor OpenSSL from its host', () => {
  const symbols = (path: string, which: string) =>
    execFileSync('nm', ['-D', '-j', which, path], { encoding: 'utf8' }).trim().split('\n');
  expect(symbols(LIBRARY, '--defined-only')).toContain('sealring_init');
  for (const path of [LIBRARY, locatePart('mpi'), locatePart('ucx')]) {
    expect(symbols(path, '--defined-only').filter((name) => !name.startsWith('sealring_'))).toEqual([]);
    expect(symbols(path, '--undefined-only').filter((name) => /^(napi_|uv_|EVP_|HMAC|RAND_)/.test(name))).toEqual([]);
  }
});
