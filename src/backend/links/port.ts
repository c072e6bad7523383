/** A listening port. The native core answers the rails' connections on it, and passes those that speak TLS on to here. */

import { Socket } from 'node:net';
import { loadSockets } from '../native/sockets.js';

export interface Port {
  readonly number: number;
  /** Empty for all of the host's addresses. */
  readonly address: string;
  /** The port has one handler, the latest. The result takes it away. */
  onTls(handler: (socket: Socket) => void): () => void;
  /** Warns of the first caller only. */
  reportStranger(address: string): void;
  close(): void;
}

/**
 * Listens on `port`, or on any for 0. All of a process's threads and worlds that ask for one port share it, until the
 * last closes it. It does not keep the process alive.
 */
export function listen(port: number, address = '', quiet = false): Port {
  const listener = new (loadSockets().Listener)(address, port, quiet);
  let open = true;
  return {
    number: listener.port(),
    address: listener.address().replace(/^(::|0\.0\.0\.0)$/, ''),
    onTls(handler) {
      listener.handleTls((fd) => handler(new Socket({ fd, readable: true, writable: true })));
      return () => open && listener.handleTls(undefined);
    },
    reportStranger: (stranger) => open && listener.reportStranger(stranger),
    close() {
      open = false;
      listener.close();
    },
  };
}
