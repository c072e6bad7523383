/** The native core that a world runs on. It lies in this process, or for a helper, in its client's. */

import { SealringError } from '../../common/errors.js';
import { locatePart } from '../../setup/addon-path.js';
import { explainLoadFailure } from '../../setup/load-failure.js';
import { BUNDLED_IPSEC_MB } from '../../setup/prebuilt.js';
import type { Plugin } from '../../setup/variant.js';
import { type CoreObject, connect } from './commands.js';
import type { DirectCalls, EngineCommands, EngineSettings, NativeEngine } from './engine.js';
import type { CoreVerdict, Places, RankReport } from './reports.js';
import type { NativeListener, NativeSockets } from './sockets.js';

export { canUsePlugin } from '../../setup/addon-path.js';

export interface CoreFacts {
  /** Of the process that the core lies in. */
  readonly pid: number;
  readonly parentPid: number;
  /** The instruction set of each copy of ipsec-mb that works here: the system's, and the bundled one. */
  readonly ipsecMbCopies: readonly string[];
  readonly hasVectorAes: boolean;
  /** As OPENSSL_VERSION_NUMBER has it. */
  readonly openSslVersion: number;
  readonly vectorInstructions: string;
  readonly counterBytesPerRank: number;
}

/** As native/api/core.cc has them. */
export interface CoreCommands {
  facts(bundledIpsecMb: string): CoreFacts;
  makeEngine(settings: EngineSettings, jobKey: Uint8Array): EngineCommands;
  listen(address: string, port: number, quiet: boolean): NativeListener;
  makeSockets(key: Uint8Array, rank: number, size: number, congestion: string): NativeSockets;
  loadPlugin(path: string): CoreObject & { command(bytes: Uint8Array): Uint8Array };
  setVariable(name: string, value: string | undefined): void;
  /** For each of SIGTERM and SIGINT that has no handler. */
  endProcessOneOnSignals(): void;
  /** Writes to a descriptor of the core's process. */
  write(descriptor: number, text: string): void;
  /** Takes an index into `ipsecMbCopies`. */
  useIpsecMb(copy: number): void;
  /** The verdict on these reports. A wait is a hang once it has lasted `patience` seconds. */
  diagnose(places: Places, reports: readonly RankReport[], patience: number): CoreVerdict;
  /** In bytes per second. */
  measureCipher(cipher: number, library: number, opening: boolean, bytes: number, seconds: number): number;
}

/** How transfers reach an engine. `onFinished` is called when `takeFinished` has something new. */
export type DirectAccess = (engine: EngineCommands, onFinished: () => void) => DirectCalls;

/** A plug-in's own commands, and the handle by which the core knows it. */
export type Loaded<Commands> = Commands & { readonly plugin: number };

export class Core {
  readonly facts: CoreFacts;
  private readonly plugins = new Map<string, unknown>();

  constructor(
    readonly commands: CoreCommands,
    private readonly access: DirectAccess,
  ) {
    this.facts = commands.facts(BUNDLED_IPSEC_MB);
  }

  /** Whether it lies in this process. */
  get isLocal(): boolean {
    return this.facts.pid === process.pid;
  }

  openEngine(settings: EngineSettings, jobKey: Uint8Array, onFinished: () => void): NativeEngine {
    const commands = this.commands.makeEngine(settings, jobKey);
    const direct = this.access(commands, onFinished);
    const destroy = (): void => {
      direct.close();
      commands.free();
    };
    return { ...commands, ...direct, destroy };
  }

  /** Builds it first, if need be. */
  plugin<Commands>(name: Plugin): Loaded<Commands> {
    if (!this.plugins.has(name)) this.plugins.set(name, this.loadPlugin(locatePart(name)));
    return this.plugins.get(name) as Loaded<Commands>;
  }

  loadPlugin<Commands>(path: string): Loaded<Commands> {
    try {
      const { handle, command } = this.commands.loadPlugin(path);
      return { ...connect<Commands>(command), plugin: handle };
    } catch (cause) {
      throw new SealringError('ERR_CONFIG', explainLoadFailure(path, cause as Error), { cause });
    }
  }

  /** Sets or removes a variable for the libraries that plug-ins load, and for this process's JavaScript. */
  setVariable(name: string, value: string | undefined): void {
    if (value === undefined) delete process.env[name];
    else process.env[name] = value;
    if (!this.isLocal) this.commands.setVariable(name, value);
  }

  /** A variable that the user has set wins. */
  setDefault(name: string, value: string): void {
    if (process.env[name] === undefined) this.setVariable(name, value);
  }
}
