import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, describe, expect, it } from 'vitest';
import { addressesOf } from '../../src/launch/direct/rendezvous.js';
import { fillSlots, parseHostList, parseLayout, railRates, readHostFile, spread } from '../../src/launch/index.js';
import { surveyNetworks } from '../../src/launch/interfaces.js';

const folder = mkdtempSync(join(tmpdir(), 'sealring-test-'));
afterAll(() => rmSync(folder, { recursive: true }));

function read(content: string | Buffer, note?: (message: string) => void) {
  writeFileSync(join(folder, 'hosts'), content);
  return readHostFile(join(folder, 'hosts'), note);
}

describe('host files', () => {
  const hosts = [
    { name: 'alpha', slots: 2 },
    { name: '10.0.0.2', slots: 1 },
  ];

  it.each([
    ['Open MPI', 'alpha slots=2\n10.0.0.2 slots=1 max_slots=4\n'],
    ['MPICH', 'alpha:2\n10.0.0.2'],
    ['a PBS node file', 'alpha\nalpha\n10.0.0.2\n'],
    ['comments and blank lines', '# rack 1\n\n  alpha\tslots = 2  # fast\n\n10.0.0.2\n\n'],
    ['CRLF and a byte-order mark', '\ufeffalpha slots=2\r\n10.0.0.2\r\n'],
    ['UTF-16', Buffer.from('\ufeffalpha:2\r\n10.0.0.2\r\n', 'utf16le')],
  ])('reads %s', (_, content) => expect(read(content)).toEqual(hosts));

  it('reads -H', () => expect(parseHostList('alpha:2, 10.0.0.2')).toEqual(hosts));

  it.each([
    ['gpu_a:2', 'gpu_a', 2],
    ['bob@example.test@10.0.0.7 slots=3', 'bob@example.test@10.0.0.7', 3],
    ['DOMAIN\\bob@alpha', 'DOMAIN\\bob@alpha', 1],
    ['[fd00::1]:2', 'fd00::1', 2],
    ['fd00::1:2', 'fd00::1:2', 1],
    ['bob@fe80::1%eth0 slots=2', 'bob@fe80::1%eth0', 2],
    ['ssh://bob@alpha:2222', 'ssh://bob@alpha:2222', 1],
    ['ssh://[fd00::1]:2222:4', 'ssh://[fd00::1]:2222', 4],
  ])('reads the destination %s', (entry, name, slots) => expect(read(entry)).toEqual([{ name, slots }]));

  it.each([
    ['alpha max_slots=4', 'alpha', 4],
    ['alpha max-slots = 8 slots=2', 'alpha', 2],
    ['alpha slots_max=3', 'alpha', 3],
    ['alpha cpu=2', 'alpha', 2],
    ['alpha count=5 max_count=9', 'alpha', 5],
    ['alpha port=2222', 'ssh://alpha:2222', 1],
    ['bob@alpha port=2222 slots=2', 'ssh://bob@alpha:2222', 2],
    ['fd00::1 slots=2 port=22 username=bob', 'ssh://bob@[fd00::1]:22', 2],
    ['DOMAIN\\bob@alpha port=22', 'ssh://DOMAIN%5Cbob@alpha:22', 1],
    ['alpha:2 user=bob', 'bob@alpha', 2],
    ['ssh://eve@alpha:2222 user=bob', 'ssh://bob@alpha:2222', 1],
    ['alpha slots=2 // fast\n/* beta\ngamma */', 'alpha', 2],
    ['alpha\nbob@beta slots=2\n^beta', 'alpha', 1],
  ])('reads %j as its MPI does', (text, name, slots) => expect(read(text)).toEqual([{ name, slots }]));

  it('says once which settings do nothing', () => {
    const notes = [];
    const text = 'alpha:2 ifhn=alpha-ib binding=user:0,1\n10.0.0.2 ifhn=10.1.0.2';
    expect(read(text, (note) => notes.push(note))).toEqual(hosts);
    expect(notes).toEqual(['ifhn', 'binding'].map((name) => expect.stringContaining(`: ${name}= does nothing here: `)));
  });

  it.each([
    ...['alpha slot=2', 'alpha port=70000', 'alpha user=-oOption', 'alpha user=$(id)', 'alpha:2 slots=3'],
    ...['alpha slots=2 cpu=3', 'alpha max_slots=0'],
  ])('refuses the settings of %j', (entry) => {
    expect(() => read(`/* two\nlines */\n${entry}\n`)).toThrow(/hosts, line 3: expected/);
  });

  it.each(['abc:2:3', '$(id)@a', 'alpha slots=0', 'alpha:two', '-oOption=1', 'a;b', 'alpha beta'])(
    'names the line of %j',
    (entry) => {
      expect(() => read(`good\n${entry}\n`)).toThrow(/hosts, line 2: expected/);
    },
  );

  it('refuses a file with no host', () => expect(() => read('# none\n')).toThrow(/names no host/));

  it('fills slots in order and leaves idle hosts out', () => {
    expect(fillSlots(hosts)).toEqual({ hosts: ['alpha', '10.0.0.2'], hostOfRank: [0, 0, 1] });
    expect(fillSlots(hosts, 2)).toEqual({ hosts: ['alpha'], hostOfRank: [0, 0] });
    expect(() => fillSlots(hosts, 4)).toThrow(/more than the 3 slots/);
  });
});

it('lays ranks out', () => {
  expect(parseLayout('2x2')).toEqual([0, 0, 1, 1]);
  expect(parseLayout('3+1+2')).toEqual([0, 0, 0, 1, 2, 2]);
  expect(spread(5, 3)).toEqual([0, 0, 1, 1, 2]);
  expect(() => parseLayout('2+0')).toThrow(RangeError);
});

it('reads rail rates', () => {
  expect(railRates({})).toEqual([0]);
  expect(railRates({ rails: 2, rate: '2.5Gbit' })).toEqual([2.5e9, 2.5e9]);
  expect(railRates({ rate: '1gbit,300mbit' })).toEqual([1e9, 3e8]);
  expect(() => railRates({ rails: 3, rate: '1gbit,2gbit' })).toThrow(/2 rates were given for 3 rails/);
  expect(() => railRates({ rate: '2gb' })).toThrow(/expected a rate/);
});

it('finds the interfaces whose address is on several hosts', () => {
  const host = (address: string) =>
    `1: lo inet 127.0.0.1/8\n2: eth0    inet ${address}/24\n3: docker0 inet 172.17.0.1/16\n/sys/class/infiniband/mlx5_0/ports/1\n`;
  const survey = surveyNetworks([host('10.0.0.1'), host('10.0.0.1'), host('10.0.0.2')]);
  expect(survey).toEqual({ ambiguous: ['docker0'], usable: ['mlx5_0:1', 'eth0'] });
});

it('offers the addresses of rank 0 that can lead to it', () => {
  const host = (machine: string, eth0: string) => ({
    machine,
    addresses: Object.entries({ docker0: '172.17.0.1', eth0, eth1: `fd00::${machine}` }).map(([device, address]) => ({
      device,
      address,
    })),
  });
  const [first, second] = [host('1', '10.0.0.1'), host('2', '10.0.0.2')];
  expect(addressesOf(first, [first, second], { knownAs: 'public.test' })).toEqual([
    'public.test',
    '10.0.0.1',
    'fd00::1',
  ]);
  expect(addressesOf(first, [second], { knownAs: 'localhost' })).toEqual(['10.0.0.1', 'fd00::1']);
  expect(addressesOf(first, [second], { knownAs: 'public.test', devices: ['eth1'] })).toEqual(['fd00::1']);
});
