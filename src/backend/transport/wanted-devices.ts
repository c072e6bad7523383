/** The devices that the `rails` setting asks for, and the transport that drives each. */

import { SealringError } from '../../common/errors.js';
import { canUsePlugin } from '../core/core.js';
import { type Device, findDevices, listDevices } from '../links/devices.js';
import type { RailRequest } from './request.js';

export interface WantedDevices {
  /** Absent if this rank needs no sockets. With an empty list, it may still use loopback or an address behind NAT. */
  readonly tcp: readonly Device[] | undefined;
  readonly ucx: readonly Device[];
}

function namedDevices(names: readonly string[]): WantedDevices {
  const named = names.map((railName) => {
    const [, transport, name] = /^(?:(tcp|ucx):)?(.*)$/s.exec(railName) as RegExpExecArray;
    const [device] = findDevices([name], listDevices());
    if (transport === 'tcp' && device.rdma) {
      throw new SealringError(
        'ERR_CONFIG',
        `the rail ${railName} is an RDMA device; name it as ${name}, or name its IP interface`,
      );
    }
    return { device: { ...device, railName }, byUcx: transport === 'ucx' || device.rdma };
  });
  const [ucx, tcp] = [true, false].map((kind) =>
    named.filter(({ byUcx }) => byUcx === kind).map(({ device }) => device),
  );
  if (ucx.length > 0 && !canUsePlugin('ucx')) {
    throw new SealringError(
      'ERR_CONFIG',
      `the rail ${ucx[0].railName} needs UCX; install it and a C++ compiler, and run \`sealring setup\``,
    );
  }
  return { tcp: tcp.length > 0 ? tcp : undefined, ucx };
}

export function wantedDevices({ settings: { rails }, machines, bootstrap }: RailRequest): WantedDevices {
  if (typeof rails !== 'string') return namedDevices(rails);
  if (rails === 'mpi') {
    if (bootstrap.addRail) return { tcp: undefined, ucx: [] };
    throw new SealringError(
      'ERR_CONFIG',
      'the rail mpi needs a job that MPI has started, and cannot carry one under --seal-mpi; ' +
        'use the rails auto or tcp, or start a script with `sealring run --launcher mpi`',
    );
  }
  const oneMachine = new Set(machines).size === 1;
  const fit = listDevices().filter(({ unfit }) => !unfit);
  const rdma = rails === 'auto' ? fit.filter((device) => device.rdma) : [];
  // On one machine MPI's rail goes through shared memory, which is faster than loopback and opens no port.
  const needsSockets = !(oneMachine && rails === 'auto' && bootstrap.addRail);
  return {
    tcp: needsSockets ? fit.filter((device) => !device.rdma && !oneMachine) : undefined,
    ucx: rdma.length > 0 && canUsePlugin('ucx') ? rdma : [],
  };
}
