/** Parses the rates, latency and loss of an emulated cluster's links. */
import { CONGESTION_CONTROLS, type Emulation } from '../spec.js';

const MAX_RAILS = 16;
const RATE_PREFIXES: Record<string, number> = { '': 1, k: 1e3, m: 1e6, g: 1e9 };
const MICROSECONDS: Record<string, number> = { us: 1, µs: 1, ms: 1e3, s: 1e6 };

function parseRate(text: string): number {
  if (text === 'none') return 0;
  const match = /^(\d+(?:\.\d+)?)\s*([kmg]?)bit(?:\/s)?$/i.exec(text);
  const rate = match ? Math.round(Number(match[1]) * RATE_PREFIXES[match[2].toLowerCase()]) : 0;
  if (rate < 1e5 || rate > 1e12) {
    throw new RangeError(`expected a rate from 100kbit to 1000gbit, or none, got ${JSON.stringify(text)}`);
  }
  return rate;
}

/** Bits per second of each rail; 0 for an unshaped one. */
export function railRates({ rails, rate = 'none' }: Emulation): number[] {
  const rates = rate.split(',').map((text) => parseRate(text.trim()));
  const count = rails ?? rates.length;
  if (!Number.isInteger(count) || count < 1 || count > MAX_RAILS) {
    throw new RangeError(`an emulated host has 1 to ${MAX_RAILS} rails, got ${count}`);
  }
  if (rates.length === 1) return new Array<number>(count).fill(rates[0]);
  if (rates.length !== count) throw new RangeError(`${rates.length} rates were given for ${count} rails`);
  return rates;
}

/** Parses a latency such as `25ms`. */
export function delayInMicroseconds(text = '0'): number {
  const match = /^(\d+\.?\d*|\.\d+)\s*(us|µs|ms|s)$/.exec(text.trim().toLowerCase());
  const delay = match ? Math.round(Number(match[1]) * MICROSECONDS[match[2]]) : Number.NaN;
  if (delay <= 5e6 || text === '0') return delay || 0;
  throw new RangeError(`expected a latency of at most 5s with its unit, such as 25ms, got ${JSON.stringify(text)}`);
}

function lossPerMillion(text = '0'): number {
  const percent = Number(/^(\d+\.?\d*|\.\d+)\s*%$/.exec(text.trim())?.[1]);
  if (percent === 0 || text === '0') return 0;
  if (percent >= 0.0001 && percent < 100) return Math.round(percent * 1e4);
  throw new RangeError(`expected a loss from 0.0001% to under 100%, with its % sign, got ${JSON.stringify(text)}`);
}

export interface Links {
  rates: number[];
  tcp?: string;
  delayInMicroseconds: number;
  lossPerMillion: number;
}

/** The links in numbers. A value that cannot be read is a `RangeError`. */
export function checkLinks(emulation: Emulation): Links {
  const { tcp, latency, loss } = emulation;
  if (tcp !== undefined && !CONGESTION_CONTROLS.includes(tcp)) {
    throw new RangeError(`expected one of ${CONGESTION_CONTROLS.join(', ')}, got ${JSON.stringify(tcp)}`);
  }
  const rates = railRates(emulation);
  return { rates, tcp, delayInMicroseconds: delayInMicroseconds(latency), lossPerMillion: lossPerMillion(loss) };
}

/** Whether the links have any setting at all. Pretend hosts could not honour one. */
export function hasShapedLinks({ rails, rate, tcp, latency, loss }: Emulation): boolean {
  return [rails, rate, tcp, latency, loss].some(Boolean);
}
