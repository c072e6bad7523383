/** This host's network devices. */

import { readdirSync, readFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { SealringError } from '../../common/errors.js';

export interface Device {
  /** As UCX names it: `eth0` or `mlx5_0:1`. */
  readonly name: string;
  readonly rdma: boolean;
  /** IPv4 with its prefix, as in `10.0.0.1/24`; empty for RDMA. */
  readonly cidr: string;
  /** Why `auto` passes it over, if it does. */
  readonly unfit?: 'loopback' | 'container bridge' | 'down';
}

const CONTAINER_BRIDGE = /^(docker|br-[0-9a-f]{12}|virbr|lx[cd]br|cni|podman|flannel|kube-|cilium_)/;

function readOr<T>(read: () => T, fallback: T): T {
  try {
    return read();
  } catch {
    return fallback;
  }
}

const entriesOf = (folder: string): string[] => readOr(() => readdirSync(folder).sort(), []);

function rdmaDevices(): Device[] {
  return entriesOf('/sys/class/infiniband').flatMap((adapter) =>
    entriesOf(`/sys/class/infiniband/${adapter}/ports`).map((port): Device => {
      const state = readOr(() => readFileSync(`/sys/class/infiniband/${adapter}/ports/${port}/state`, 'utf8'), '');
      return { name: `${adapter}:${port}`, rdma: true, cidr: '', unfit: state.includes('ACTIVE') ? undefined : 'down' };
    }),
  );
}

function tcpDevices(): Device[] {
  // Node lists only links that are up, with a carrier.
  const live = readOr(networkInterfaces, {});
  return [...new Set([...Object.keys(live), ...entriesOf('/sys/class/net')])].sort().map((name): Device => {
    const address = live[name]?.find(({ family }) => family === 'IPv4');
    const unfit = !address
      ? 'down'
      : address.internal
        ? 'loopback'
        : CONTAINER_BRIDGE.test(name)
          ? 'container bridge'
          : undefined;
    return { name, rdma: false, cidr: address?.cidr ?? '', unfit };
  });
}

export function listDevices(): Device[] {
  return [...rdmaDevices(), ...tcpDevices()];
}

export function findDevices(names: readonly string[], devices: readonly Device[]): Device[] {
  return names.map((name) => {
    const device = devices.find((candidate) => candidate.name === name);
    if (device && device.unfit !== 'down') return device;
    const usable = devices.filter(({ unfit }) => unfit !== 'down').map((candidate) => candidate.name);
    const problem = device ? 'is down or has no IPv4 address' : 'does not exist';
    throw new SealringError('ERR_CONFIG', `the rail ${name} ${problem}; this host has ${usable.join(', ')}`);
  });
}

/** Under a launcher that is not ours, MPI would try to reach other hosts through their container bridges. */
export function keepMpiOffBridges(env: NodeJS.ProcessEnv = process.env): void {
  const devices = listDevices();
  const bridges = devices.filter(({ unfit }) => unfit === 'container bridge').map(({ name }) => name);
  const fit = devices.filter(({ unfit }) => !unfit).map(({ name }) => name);
  if (bridges.length === 0 || fit.length === 0) return;
  if (!env.OMPI_MCA_btl_tcp_if_include) env.OMPI_MCA_btl_tcp_if_exclude ??= ['127.0.0.0/8', ...bridges].join();
  env.UCX_NET_DEVICES ??= fit.join();
}
