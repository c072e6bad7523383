/** The bootstrap of a job that mpirun or srun has started. Each world has a private copy of MPI's. */

import type { Core } from '../../core/core.js';
import type { NativeEngine } from '../../core/engine.js';
import { listDevices } from '../../links/devices.js';
import type { Bootstrap } from '../bootstrap.js';
import { finalize, forgoFinalize } from './finalize.js';
import { checkLauncher, checkWorldSize, type MpiLauncher } from './launcher.js';
import { loadMpi, mpiVersion, type NativeMpiWorld } from './plugin.js';

/** Under a launcher that is not ours, MPI would try to reach other hosts through their container bridges. */
function keepOffBridges(core: Core): void {
  const devices = listDevices();
  const bridges = devices.filter(({ unfit }) => unfit === 'container bridge').map(({ name }) => name);
  const fit = devices.filter(({ unfit }) => !unfit).map(({ name }) => name);
  if (bridges.length === 0 || fit.length === 0) return;
  if (!process.env.OMPI_MCA_btl_tcp_if_include)
    core.setDefault('OMPI_MCA_btl_tcp_if_exclude', ['127.0.0.0/8', ...bridges].join());
  core.setDefault('UCX_NET_DEVICES', fit.join());
}

/** MPI does not say which ranks it is waiting for. */
function describeWait({ size }: MpiLauncher): string {
  const others = size ? `the rest of its ${size} ranks` : 'its other ranks';
  return `sealring: warning: MPI is waiting for ${others}; each must run this program and call init\n`;
}

export class MpiBootstrap implements Bootstrap {
  readonly kind = 'mpi';
  readonly library: string;
  readonly atExit: () => void;
  /** The core's handle of the plug-in. */
  readonly plugin: number;
  readonly world: NativeMpiWorld;
  readonly rank: number;
  readonly size: number;
  readonly machine: string;

  constructor(core: Core, launcher: MpiLauncher, quiet: boolean) {
    const mpi = loadMpi(core);
    this.library = mpiVersion(core);
    this.plugin = mpi.plugin;
    this.atExit = () => finalize(mpi);
    checkLauncher(launcher, this.library);
    keepOffBridges(core);
    this.world = mpi.makeWorld(quiet ? '' : describeWait(launcher));
    this.rank = this.world.rank();
    this.size = this.world.size();
    this.machine = String(this.world.hostLeader());
    checkWorldSize(launcher, this.library, this.size);
  }

  async exchange(mine: Uint8Array, seconds: number): Promise<Uint8Array[]> {
    try {
      return this.world.exchange(mine, seconds);
    } catch (error) {
      forgoFinalize();
      throw error;
    }
  }

  addRail(engine: NativeEngine): number {
    return engine.addPluginRail('mpi', { plugin: this.plugin, rail: this.world.makeRail() });
  }

  drain(): boolean {
    return this.world.drain();
  }

  /** After a start that failed, messages may be left over, so the communicator is never freed or used again. */
  close(ending: 'left' | 'refused' | 'lost'): void {
    if (ending === 'left') this.world.freeCommunicator();
    if (ending === 'lost') forgoFinalize();
  }
}
