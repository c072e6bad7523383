/** The UCX plug-in's commands, as native/transport/ucx/plugin.cc has them. */

import type { Core, Loaded } from '../../core/core.js';
import { tameUcx } from './settings.js';

interface UcxPlugin {
  makeRail(device: string, rdma: boolean, rank: number, size: number): { address: Uint8Array; rail: number };
  version(): string;
}

export function loadUcx(core: Core): Loaded<UcxPlugin> {
  tameUcx(core);
  return core.plugin('ucx');
}
