/** Whether Linux's TCP settings suit the links that were measured. */

import { readFileSync } from 'node:fs';
import { type Finding, ok, warning } from './findings.js';

export interface TcpSettings {
  congestion: string;
  /** The largest size, in bytes, that Linux lets a socket's buffers grow to. */
  sendBuffer: number;
  receiveBuffer: number;
  slowStartAfterIdle: boolean;
}

const MIB = 2 ** 20;
const SHORT_ROUND_TRIP_SECONDS = 0.001;
const LONG_ROUND_TRIP_SECONDS = 0.01;
/** Buffers count as too small if they would limit a link to less than this. */
const AMPLE_BITS_PER_SECOND = 2e9;

/** Undefined if /proc hides the settings, as it does in some sandboxes. */
function readTcpSettings(): TcpSettings | undefined {
  const read = (name: string): string => readFileSync(`/proc/sys/net/ipv4/tcp_${name}`, 'utf8').trim();
  const most = (name: string): number => Number(read(name).split(/\s+/)[2]);
  try {
    return {
      congestion: process.env.SEALRING_TCP_CONGESTION || read('congestion_control'),
      sendBuffer: most('wmem'),
      receiveBuffer: most('rmem'),
      slowStartAfterIdle: read('slow_start_after_idle') === '1',
    };
  } catch {
    return undefined;
  }
}

const sysctl = (...settings: string[]): string =>
  `run \`sudo sysctl -w ${settings.map((setting) => `net.ipv4.tcp_${setting}`).join(' ')}\` on every host`;

/** Without a round trip, in seconds, there is no link to advise on. */
export function examineTcp(roundTrip?: number, settings: TcpSettings | undefined = readTcpSettings()): Finding[] {
  if (!settings) return [];
  const { congestion, sendBuffer, receiveBuffer, slowStartAfterIdle } = settings;
  const summary = ok(
    'TCP',
    `${congestion}, buffers up to ${+(Math.min(sendBuffer, receiveBuffer) / MIB).toFixed(1)} MiB`,
  );
  if (roundTrip === undefined) return [summary];
  const isLong = roundTrip >= LONG_ROUND_TRIP_SECONDS;
  const findings: Finding[] = [];

  if (congestion === 'bbr' && roundTrip < SHORT_ROUND_TRIP_SECONDS) {
    const text = 'BBR can pace bursts, such as gradients, below the speed of a short link';
    findings.push(warning('TCP', text, sysctl('congestion_control=cubic')));
  }
  if (congestion !== 'bbr' && isLong) {
    const text = `on a long link that loses packets, ${congestion} is much slower than BBR`;
    findings.push(warning('TCP', text, sysctl('congestion_control=bbr')));
  }
  if (congestion !== 'bbr' && isLong && slowStartAfterIdle) {
    findings.push(warning('TCP', 'connections start slowly again after each pause', sysctl('slow_start_after_idle=0')));
  }
  // Linux uses about half of a buffer for bookkeeping, and sends at most the other half in one round trip.
  const ceiling = (4 * Math.min(sendBuffer, receiveBuffer)) / roundTrip;
  if (ceiling < AMPLE_BITS_PER_SECOND) {
    const bytes = 2 ** Math.ceil(Math.log2((AMPLE_BITS_PER_SECOND / 4) * roundTrip));
    const text = `the socket buffers hold a link of this round trip to about ${(ceiling / 1e6).toFixed(0)} Mbit/s`;
    const [receive, send] = [receiveBuffer, sendBuffer].map((present) => Math.max(present, bytes));
    findings.push(warning('TCP', text, sysctl(`rmem='4096 131072 ${receive}'`, `wmem='4096 16384 ${send}'`)));
  }
  return [summary, ...findings];
}
