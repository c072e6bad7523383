/** The UCX plug-in, as native/transport/ucx/plugin.cc exports it. */

import { loadPart, type PluginRail } from '../../native/addon.js';
import { tameUcx } from './settings.js';

interface UcxPlugin {
  makeRail(device: string, rdma: boolean, rank: number, size: number): { address: Uint8Array; rail: PluginRail };
  readonly version: string;
}

export function loadUcx(): UcxPlugin {
  tameUcx();
  return loadPart<UcxPlugin>('ucx');
}
