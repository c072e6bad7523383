/** The socket transport's commands, as native/api/socket_commands.cc has them. */

import type { CoreObject } from './commands.js';

export interface NativeListener extends CoreObject {
  port(): number;
  address(): string;
  reportStranger(address: string): void;
}

export interface ProbeOutcome {
  probe: number;
  /** Empty if the peer answered with the job's key. */
  problem: string;
  roundTripSeconds: number;
  localAddress: string;
}

/** One world's sockets. `engine` is the handle of its engine. */
export interface NativeSockets extends CoreObject {
  /** Starts a connection that only checks that the peer is there. Gives the probe's number. */
  probe(peer: number, address: string, port: number): number;
  takeProbes(): ProbeOutcome[];
  dropProbes(): void;
  addRail(engine: number, name: string): number;
  /** Both ends give a path the same number. With no address, only the peer can dial. */
  addPath(
    engine: number,
    rail: number,
    peer: number,
    path: number,
    address: string | undefined,
    port: number,
    striped: boolean,
  ): void;
  connect(engine: number, rail: number, peer: number): void;
  /** Throws if a peer is lost. */
  isConnecting(engine: number, rail: number): boolean;
}
