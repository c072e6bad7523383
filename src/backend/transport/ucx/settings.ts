/**
 * UCX's settings for one device. They go through the environment, because the names that `ucp_config_modify` takes for
 * a transport differ between releases, and so that a user's own variables win.
 */

import { readFileSync } from 'node:fs';
import type { Core } from '../../core/core.js';
import { listDevices } from '../../links/devices.js';

export interface RailUse {
  readonly rdma: boolean;
  /** The rails that share the load, this one among them. */
  readonly stripes: number;
  readonly segmentBytes: number;
}

/** Room for a segment's header and tag, and for UCX's own. */
const HEADROOM = 512;

// For its keep-alives, UCX adds a datagram lane to an endpoint and connects over that. UCX 1.13 then aborts if the
// endpoint ends before it has connected. The channel's reports do the keep-alives' work.
const RDMA_SETTINGS = { UCX_KEEPALIVE_INTERVAL: 'inf' };

function tcpSettings({ stripes, segmentBytes }: RailUse): Record<string, string> {
  return {
    // A message that does not fit one of UCX's segments is copied in pieces.
    UCX_TCP_TX_SEG_SIZE: String(segmentBytes + HEADROOM),
    UCX_TCP_RX_SEG_SIZE: String(segmentBytes + HEADROOM),
    // UCX 1.13 can abort if a connection breaks during a send without a copy, and over TCP such a send is no faster.
    UCX_ZCOPY_THRESH: 'inf',
    // Over TCP a rendezvous saves no copy, and costs a round trip.
    UCX_RNDV_THRESH: 'inf',
    // A blocking connect would escape every time limit.
    UCX_TCP_CONN_NB: 'y',
    // A send completes when the socket takes it. Only with a short socket buffer does that show how fast a rail drains.
    // Many rails leave the sender little time to catch up after a pause, so they need more in hand.
    ...(stripes > 1 ? { UCX_TCP_SNDBUF: stripes > 2 ? '1m' : '768k' } : {}),
  };
}

/** Whether the heap can grow by more than a page or two before it meets another mapping. */
function heapHasRoom(pid: number): boolean {
  const [, end, next] =
    /-(\w+) .*\[heap\]\n(\w+)-/.exec(readFileSync(`/proc/${pid === process.pid ? 'self' : pid}/maps`, 'utf8')) ?? [];
  return end !== undefined && BigInt(`0x${next}`) - BigInt(`0x${end}`) > 2n ** 22n;
}

let isTame = false;

/** Keeps UCX from harming Node as it loads, whether our plug-in loads it or MPI does. */
export function tameUcx(core: Core): void {
  if (isTame) return;
  isTame = true;
  // UCX would take SIGHUP for a debugging switch, and SIGSEGV away from WebAssembly's bounds checks.
  core.setDefault('UCX_DEBUG_SIGNO', '0');
  core.setDefault('UCX_ERROR_SIGNALS', '');
  // It tests its memory hooks by growing and shrinking the heap by a page. Where V8's code lies just above the heap,
  // only the shrinking succeeds, and it unmaps memory that is in use. Only RDMA needs the hooks, to cache registrations.
  if (!listDevices().some(({ rdma }) => rdma) || !heapHasRoom(core.facts.pid)) core.setDefault('UCX_MEM_EVENTS', 'no');
}

export function withUcxSettings<T>(core: Core, use: RailUse, open: () => T): T {
  const added = Object.entries(use.rdma ? RDMA_SETTINGS : tcpSettings(use)).filter(([name]) => !(name in process.env));
  for (const [name, value] of added) core.setVariable(name, value);
  try {
    return open();
  } finally {
    for (const [name] of added) core.setVariable(name, undefined);
  }
}
