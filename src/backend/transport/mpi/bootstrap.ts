/** The bootstrap of a job that mpirun or srun has started. Each world has a private copy of MPI's. */

import { listDevices } from '../../links/devices.js';
import type { NativeEngine } from '../../native/addon.js';
import type { Bootstrap } from '../bootstrap.js';
import { finalize, forgoFinalize } from './finalize.js';
import { checkLauncher, checkWorldSize, type MpiLauncher } from './launcher.js';
import { loadMpi, mpiVersion, type NativeMpiWorld } from './plugin.js';

/** Under a launcher that is not ours, MPI would try to reach other hosts through their container bridges. */
function keepOffBridges(env: NodeJS.ProcessEnv): void {
  const devices = listDevices();
  const bridges = devices.filter(({ unfit }) => unfit === 'container bridge').map(({ name }) => name);
  const fit = devices.filter(({ unfit }) => !unfit).map(({ name }) => name);
  if (bridges.length === 0 || fit.length === 0) return;
  if (!env.OMPI_MCA_btl_tcp_if_include) env.OMPI_MCA_btl_tcp_if_exclude ??= ['127.0.0.0/8', ...bridges].join();
  env.UCX_NET_DEVICES ??= fit.join();
}

export class MpiBootstrap implements Bootstrap {
  readonly kind = 'mpi';
  readonly library: string = mpiVersion();
  readonly atExit: () => void = finalize;
  readonly world: NativeMpiWorld;
  readonly rank: number;
  readonly size: number;
  readonly machine: string;

  constructor(launcher: MpiLauncher) {
    checkLauncher(launcher, this.library);
    keepOffBridges(process.env);
    this.world = new (loadMpi().MpiWorld)();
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
    return engine.addPluginRail('mpi', this.world.makeRail());
  }

  drain(): boolean {
    return this.world.drain();
  }

  /** After a start that failed, messages may be left over, so the communicator is never freed or used again. */
  close(ending: 'left' | 'refused' | 'lost'): void {
    if (ending === 'left') this.world.free();
    if (ending === 'lost') forgoFinalize();
  }
}
