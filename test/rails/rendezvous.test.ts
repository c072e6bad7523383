import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createServer } from 'node:tls';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { init, readKeyFile } from '../../src/backend/index.js';
import { parseAddress } from '../../src/backend/links/address.js';
import { greetingOf } from '../../src/backend/links/enquiry.js';
import { dialLink, PURPOSES } from '../../src/backend/links/tls.js';
import { Guest } from '../../src/backend/transport/rendezvous/guest.js';
import { parseMessage, say } from '../../src/backend/transport/rendezvous/messages.js';
import { SCHEDULERS, slurmHosts } from '../../src/backend/transport/rendezvous/schedulers.js';
import { scratchFolder } from '../security/files.js';
import { runCommand } from '../support/command.js';
import { newKeyFile, newMeeting } from './meeting.js';

const refusal = (promise) =>
  promise.then(
    () => undefined,
    ({ code, message }) => ({ code, message }),
  );

async function sumAndClose(starts) {
  const worlds = await Promise.all(starts);
  const sums = await Promise.all(
    worlds.map((world) => world.allreduce(Int32Array.of(10 ** world.rank), { op: 'sum' })),
  );
  await Promise.all(worlds.map((world) => world.close()));
  return sums.map(([sum]) => sum);
}

const JOB = { job: 'unnamed', launch: undefined };
const accessTo = ({ keyFile }) => ({ secret: readKeyFile(keyFile), purpose: PURPOSES.fixed, job: JOB });

/** Comes to the rendezvous as a process on another host would. */
const arriveAs = (options, greeting) =>
  Guest.arrive({
    address: parseAddress(options.rendezvous),
    access: accessTo(options),
    greeting: { ...greetingOf(1, 3, JOB), host: 'beta', process: 'other', ...greeting },
    seconds: 30,
  });

describe('a rendezvous', () => {
  it('takes ranks in any order, again and again, and a wrong key stops only its holder', async () => {
    const { options } = newMeeting();
    const start = (rank, extra = {}) => init({ ...options, logLevel: 'error', rank, size: 3, ...extra });
    const early = start(2);
    await sleep(100);
    const first = start(0);
    expect(await refusal(start(1, { keyFile: newKeyFile() }))).toEqual({
      code: 'ERR_AUTH',
      message: expect.stringMatching(/^rank 1 .* same key/),
    });
    expect(await sumAndClose([first, start(1), early])).toEqual([111, 111, 111]);
    for (let again = 0; again < 3; again++)
      expect(await sumAndClose([1, 2, 0].map((rank) => start(rank)))).toEqual([111, 111, 111]);
  });

  it.each([
    [
      'two ranks with one number',
      { rank: 2 },
      'ERR_CONFIG',
      /two processes claim rank 2: one on gamma and one on beta/,
    ],
    ['a second rank 0', { rank: 0 }, 'ERR_CONFIG', `two processes claim rank 0: one on ${hostname()} and one on beta`],
    [
      'sizes that differ',
      { size: 2 },
      'ERR_CONFIG',
      `rank 1 on beta has size 2 and rank 0 on ${hostname()} has size 3`,
    ],
    ['another protocol', { version: 1 }, 'ERR_AUTH', /rank 1 on beta speaks protocol 1 and rank 0 on .* 4/],
  ])('refuses %s on all ranks, and names the hosts', async (_, greeting, code, message) => {
    const { options, host, port } = newMeeting();
    const first = refusal(init({ ...options, rank: 0, size: 3 }));
    const dial = () => dialLink(host, port, accessTo(options), 30);
    const third = await vi.waitFor(dial, { timeout: 30_000 });
    const nextMessage = () => new Promise((resolve) => third.onMessage((bytes) => resolve(parseMessage(bytes))));
    say(third, { ...greetingOf(2, 3, JOB), host: 'gamma', process: 'third' });
    expect(await nextMessage()).toEqual({ kind: 'waiting', missing: 'rank 1' });
    const told = nextMessage().then(({ code, text }) => ({ code, message: text }));
    for (const error of await Promise.all([first, told, refusal(arriveAs(options, greeting))])) {
      expect(error.code).toBe(code);
      expect(error.message).toMatch(message);
    }
  });

  it('refuses a taken rank after the start, and the job goes on', async () => {
    const { options } = newMeeting();
    const worlds = await Promise.all([0, 1].map((rank) => init({ ...options, rank, size: 2 })));
    expect(await refusal(arriveAs(options, { size: 2 }))).toMatchObject({
      code: 'ERR_CONFIG',
      message: /claim rank 1/,
    });
    expect(await sumAndClose(worlds)).toEqual([11, 11]);
  });

  it('names who is missing, or the port that it cannot reach', async () => {
    const { options, host, port } = newMeeting();
    const start = (rank, startTimeout) => refusal(init({ ...options, rank, size: 4, startTimeout }));
    const alone = await start(1, 0.3);
    expect(alone).toEqual({
      code: 'ERR_TIMEOUT',
      message: expect.stringContaining(
        `rank 1 on ${hostname()} could not reach the rendezvous at port ${port} of ${host}`,
      ),
    });
    const missing = { code: 'ERR_TIMEOUT', message: expect.stringMatching(/^ranks 1, 3 did not come/) };
    expect(await Promise.all([start(0, 2), start(2, 60)])).toEqual([missing, missing]);
  });

  it('takes no certificate in place of the key, even a trusted one', async () => {
    const { options, host, port } = newMeeting();
    const [key, cert] = ['key.pem', 'cert.pem'].map((name) => join(scratchFolder(), name));
    const subject = ['-subj', `/CN=${host}`, '-addext', `subjectAltName=IP:${host}`];
    execFileSync(
      'openssl',
      ['req', '-x509', '-newkey', 'ed25519', '-nodes', '-keyout', key, '-out', cert, ...subject],
      { stdio: 'ignore' },
    );
    let [callers, heard] = [0, 0];
    const server = createServer({ key: readFileSync(key), cert: readFileSync(cert) }, (socket) => {
      socket
        .on('data', (chunk) => {
          heard += chunk.length;
        })
        .on('error', () => {});
    }).on('connection', () => callers++);
    onTestFinished(() => server.close());
    await once(server.listen(port, host), 'listening');
    const env = {
      SEALRING_RENDEZVOUS: options.rendezvous,
      SEALRING_KEY_FILE: options.keyFile,
      SEALRING_RANK: '1',
      SEALRING_SIZE: '2',
    };
    const lax = { NODE_EXTRA_CA_CERTS: cert, NODE_TLS_REJECT_UNAUTHORIZED: '0', SEALRING_START_TIMEOUT: '2' };
    const { stdout } = await runCommand([process.execPath, 'test/ranks/rail-job.js'], { env: { ...env, ...lax } });
    expect(JSON.parse(stdout).code).toMatch(/^ERR_(AUTH|TIMEOUT)$/);
    expect(callers).toBeGreaterThan(0);
    expect(heard).toBe(0);
  });

  it('refuses bad options before it listens', async () => {
    await expect(init({ rendezvous: 'alpha' })).rejects.toThrow(/rendezvous must be host:port/);
    await expect(init({ rank: 1, size: 2 })).rejects.toThrow(/need a rendezvous/);
    await expect(init({ rendezvous: '127.0.0.1:1', rank: 2, size: 2 })).rejects.toThrow(RangeError);
    await expect(init({ rendezvous: '127.0.0.1:1', size: 2 })).rejects.toThrow(/no rank \(SEALRING_RANK\)/);
    expect(
      ['[fd00::1]:7', 'a, 10.0.0.1:7', 'fd00::1:7', 'a:0', 'a:b:7'].map((text) => parseAddress(text)?.hosts),
    ).toEqual([['fd00::1'], ['a', '10.0.0.1'], ['fd00::1'], undefined, undefined]);
  });
});

describe("a scheduler's variables", () => {
  it('make ranks under srun with no PMI', async () => {
    const { options, host, port } = newMeeting();
    const step = {
      SLURM_STEP_NUM_TASKS: '2',
      SLURM_STEP_NODELIST: host,
      SEALRING_PORT: String(port),
      SEALRING_KEY_FILE: options.keyFile,
    };
    const ranks = ['0', '1'].map((rank) =>
      runCommand([process.execPath, 'test/ranks/rail-job.js'], { env: { ...step, SLURM_PROCID: rank } }),
    );
    for (const [rank, { stdout, stderr }] of (await Promise.all(ranks)).entries()) {
      expect(JSON.parse(stdout), stderr).toMatchObject({ rank, failures: [], bootstrap: 'rendezvous' });
    }
    const lists = ['gpu[08-10,12],cpu3', 'a1,b[9-10],a1', 'r[1-2]n[03-04]'];
    expect(lists.map((list) => slurmHosts(list).join(' '))).toEqual([
      'gpu08 gpu09 gpu10 gpu12 cpu3',
      'a1 b9 b10',
      'r1n03 r1n04 r2n03 r2n04',
    ]);
  });

  it('count for torchrun only if all four are set, and leave it the port that it holds', () => {
    const [, torchrun] = SCHEDULERS;
    const env = { RANK: '3', WORLD_SIZE: '4', MASTER_ADDR: 'alpha', MASTER_PORT: '29500' };
    expect([env, { ...env, MASTER_PORT: '' }].map(torchrun.isPresent)).toEqual([true, false]);
    expect(torchrun.seatOf(env)).toEqual({
      rendezvous: { hosts: ['alpha'], port: 29500, isOpen: true },
      rank: 3,
      size: 4,
    });
    const withStore = { ...env, TORCHELASTIC_USE_AGENT_STORE: 'True', LOCAL_WORLD_SIZE: '4' };
    expect(torchrun.seatOf(withStore).rendezvous).toMatchObject({ port: 22500, isOpen: false });
    expect(torchrun.seatOf({ ...withStore, SEALRING_PORT: '7300' }).rendezvous).toEqual({
      hosts: ['alpha'],
      port: 7300,
      isOpen: false,
    });
    expect(() => torchrun.seatOf({ ...env, RANK: 'first' })).toThrow('RANK must be a whole number, not first');
  });
});
