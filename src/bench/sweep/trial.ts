// Imported because the global `performance` is a getter, whose time would count as part of the call.
import { performance } from 'node:perf_hooks';
import { sumOverRanks } from '../../kernels/accounts.js';
import type { Operation, Setting } from './operations.js';
import { narrowed, periodOf, writerOf } from './pattern.js';

/**
 * One operation at one size over one backend. Before each call it writes fresh data and passes a barrier; a call's
 * time is that of the slowest rank. libexec/peers/ times the other libraries in the same way.
 */
export class Trial {
  /** Wrong elements so far, over all ranks. */
  wrong = 0;
  private readonly operation: Operation;
  private readonly setting: Setting;
  private readonly call: () => unknown;
  private readonly writers: (() => void)[];

  constructor(operation: Operation, setting: Setting) {
    this.operation = operation;
    this.setting = setting;
    this.call = operation.call(setting);
    const periods = [0, 1].map((variant) => periodOf(setting.world.rank, variant));
    this.writers = periods.map((period) => writerOf(setting.data, setting.compression ? narrowed(period) : period));
  }

  /** Microseconds of each call, the same on all ranks. The last call's result is checked. */
  async run(calls: number): Promise<Float64Array> {
    const { world, out } = this.setting;
    const times = new Float64Array(calls);
    // Trials share `out`, so it is cleared in case another trial's answer passes for this one's.
    out.fill(Number.NaN);
    for (let i = 0; i < calls; i++) {
      this.writers[i % 2]();
      world.barrierSync();
      const start = performance.now();
      const result = this.call();
      if (result instanceof Promise) await result;
      times[i] = performance.now() - start;
    }
    // Ranks may share cores, so none starts checking while another is still being timed.
    world.allreduceSync(times, { op: 'max' });
    this.wrong += sumOverRanks(world, this.operation.wrong(this.setting, (calls - 1) % 2));
    return times.map((milliseconds) => (1000 * milliseconds) / (this.operation.trips ?? 1));
  }
}
