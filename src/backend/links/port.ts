/** A listening port. The native core answers the rails' connections on it, and passes those that speak TLS on to here. */

import { Socket } from 'node:net';
import { loadBinding, localCore } from '../core/binding.js';
import type { Core } from '../core/core.js';

export interface Port {
  readonly number: number;
  /** Empty for all of the host's addresses. */
  readonly address: string;
  /** The port has one handler, the latest. The result takes it away. It is only for a port in this process. */
  onTls(handler: (socket: Socket) => void): () => void;
  /** Warns of the first caller only. */
  reportStranger(address: string): void;
  close(): void;
}

/**
 * Listens on `port`, or on any for 0. All of a process's threads and worlds that ask for one port share it, until the
 * last closes it. It does not keep the process alive.
 */
export function listen(port: number, address = '', quiet = false, core: Core = localCore()): Port {
  const listener = core.commands.listen(address, port, quiet);
  let stopTls = (): void => {};
  let open = true;
  return {
    number: listener.port(),
    address: listener.address().replace(/^(::|0\.0\.0\.0)$/, ''),
    onTls(handler) {
      stopTls();
      const take = (fd: number): void => handler(new Socket({ fd, readable: true, writable: true }));
      stopTls = loadBinding().handleTls(listener.handle, take);
      return stopTls;
    },
    reportStranger: (stranger) => open && listener.reportStranger(stranger),
    close() {
      open = false;
      stopTls();
      listener.free();
    },
  };
}

/** Listens on the first of `ports` that is free. If none is, the error is that of the last. */
export function listenOnFirstFree([port, ...others]: readonly number[], address: string, quiet: boolean): Port {
  try {
    return listen(port, address, quiet);
  } catch (error) {
    if (others.length === 0) throw error;
    return listenOnFirstFree(others, address, quiet);
  }
}
