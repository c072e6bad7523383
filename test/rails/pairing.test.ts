import { describe, expect, it } from 'vitest';
import { findDevices } from '../../src/backend/links/devices.js';
import { addressToDial, pairDevices, withoutSharedAddresses } from '../../src/backend/transport/pairing.js';

const tcp = (name, cidr, unfit?) => ({ name, cidrs: cidr.split(' ').filter(Boolean), rdma: false, unfit });
const rdma = (name) => ({ name, cidrs: [], rdma: true });

/** The pairs as one end sees them, once the other end is known to see the same. */
function pairs(mine, theirs) {
  const seen = pairDevices(mine, theirs, true).map(([a, b]) => `${a.name}-${b.name}`);
  expect(pairDevices(theirs, mine, false).map(([b, a]) => `${a.name}-${b.name}`)).toEqual(seen);
  return seen;
}

describe('pairing devices', () => {
  it('goes by network, whatever the names and their order', () => {
    const mine = [tcp('eth0', '192.0.2.1/25'), tcp('eth1', '192.0.2.129/25'), tcp('eth2', '198.51.100.1/24')];
    expect(pairs(mine, [tcp('ens1', '192.0.2.130/25'), tcp('ens2', '192.0.2.2/25')])).toEqual([
      'eth0-ens2',
      'eth1-ens1',
    ]);
  });

  it('tries routed networks in order when none is common', () => {
    expect(pairs([tcp('a', '192.0.2.1/24')], [tcp('b', '198.51.100.1/24'), tcp('c', '203.0.113.1/24')])).toEqual([
      'a-b',
    ]);
  });

  it('dials the address of a family and network that both have', () => {
    const [both, six, four] = [
      tcp('a', '192.0.2.1/24 2001:db8:1::1/64'),
      tcp('b', '2001:db8:2::2/64 2001:db8:1::2/64'),
      tcp('c', '198.51.100.1/24'),
    ];
    expect([addressToDial(both, six), addressToDial(six, both), addressToDial(four, both)]).toEqual([
      '2001:db8:1::2',
      '2001:db8:1::1',
      '192.0.2.1',
    ]);
    expect(pairs([six], [four])).toEqual([]);
  });

  it('pairs RDMA ports by name, then in order, and never with TCP', () => {
    const mine = [rdma('mlx5_0:1'), rdma('mlx5_2:1'), rdma('mlx5_4:1')];
    const theirs = [rdma('mlx5_1:1'), rdma('mlx5_2:1'), tcp('eth0', '192.0.2.1/24')];
    expect(pairs(mine, theirs)).toEqual(['mlx5_2:1-mlx5_2:1', 'mlx5_0:1-mlx5_1:1']);
  });

  it('drops an address that two machines have, but not one that two ranks of a machine have', () => {
    const host = (machine) => ({
      machine,
      devices: [tcp('pod0', '203.0.113.1/24'), tcp('eth0', `192.0.2.${machine + 1}/24`)],
    });
    const kept = withoutSharedAddresses([host(0), host(0), host(2)]);
    expect(kept.map((devices) => devices.map(({ name }) => name))).toEqual([['eth0'], ['eth0'], ['eth0']]);
  });

  it('refuses a named device that is missing or down, and lists the others', () => {
    const devices = [tcp('eth0', '192.0.2.1/24'), tcp('eth1', '', 'down')];
    expect(() => findDevices(['eth9'], devices)).toThrow('the rail eth9 does not exist; this host has eth0');
    expect(() => findDevices(['eth1'], devices)).toThrow('the rail eth1 is down');
  });
});
