/** The socket transport of the native core, as native/binding/tcp_binding.cc exports it. */

import { loadAddon, type NativeEngine } from './addon.js';

export interface NativeListener {
  port(): number;
  address(): string;
  /** The handler gets the descriptor of each caller that begins to speak TLS. */
  handleTls(handler: ((descriptor: number) => void) | undefined): void;
  reportStranger(address: string): void;
  close(): void;
}

export interface ProbeOutcome {
  probe: number;
  /** Empty if the peer answered with the job's key. */
  problem: string;
  roundTripSeconds: number;
  localAddress: string;
}

/** One world's sockets. */
export interface NativeSockets {
  /** Starts a connection that only checks that the peer is there. Gives the probe's number. */
  probe(peer: number, address: string, port: number): number;
  takeProbes(): ProbeOutcome[];
  dropProbes(): void;
  addRail(engine: NativeEngine, name: string): number;
  /** Both ends give a path the same number. With no address, only the peer can dial. */
  addPath(
    engine: NativeEngine,
    rail: number,
    peer: number,
    path: number,
    address: string | undefined,
    port: number,
    striped: boolean,
  ): void;
  connect(engine: NativeEngine, rail: number, peer: number): void;
  /** Throws if a peer is lost. */
  isConnecting(engine: NativeEngine, rail: number): boolean;
  release(): void;
}

interface SocketTransport {
  Listener: new (address: string, port: number, quiet: boolean) => NativeListener;
  Sockets: new (
    key: Uint8Array,
    rank: number,
    size: number,
    congestion: string,
    connectSeconds: number,
  ) => NativeSockets;
}

export const loadSockets = (): SocketTransport => loadAddon() as unknown as SocketTransport;
