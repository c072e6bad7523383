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
  /** The longest packet that this host would send there. */
  routeMtu: number;
}

export interface NativePath {
  peer: number;
  /** The same at both ends. */
  number: number;
  /** Absent if only the peer can dial. */
  address: string | undefined;
  port: number;
  /** The rank that listens there, if not the peer. */
  relay?: number;
  /** Set if the path drops longer packets. */
  mtu?: number;
  isStriped: boolean;
  /** See native/transport/tcp/lifeline.h. */
  hasLifeline: boolean;
}

/** One world's sockets. `engine` is the handle of its engine. */
export interface NativeSockets extends CoreObject {
  /** Starts a connection that only checks that the peer is there, with packets of `mtu` if given. Gives the probe's number. */
  probe(peer: number, address: string, port: number, mtu?: number): number;
  takeProbes(): ProbeOutcome[];
  dropProbes(): void;
  addRail(engine: number, name: string): number;
  addPath(engine: number, rail: number, path: NativePath): void;
  connect(engine: number, rail: number, peer: number, path: number): void;
  /** Throws if a peer is lost. */
  isConnecting(engine: number, rail: number): boolean;
}
