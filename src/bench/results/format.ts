export const FORMAT = 'sealring-results';
export const FORMAT_VERSION = 1;

const UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];

/** A number with at least three significant digits, and with its thousands grouped. */
export function figure(value: number): string {
  const digits = Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
  return value.toLocaleString('en-US', digits);
}

export function sizeText(bytes: number): string {
  const unit = Math.min(Math.max(Math.floor(Math.log2(bytes) / 10), 0), UNITS.length - 1);
  return `${figure(bytes / 1024 ** unit)} ${UNITS[unit]}`;
}

export function signedPercent(value: number): string {
  return `${value > 0 ? '+' : ''}${value.toFixed(1)} %`;
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

export function percent(share: number, digits = 1): string {
  return `${(100 * share).toFixed(digits)} %`;
}

/** `2×4` for two hosts of four ranks, `3+1` for unequal hosts. */
export function layoutText(ranksOfEachHost: readonly number[]): string {
  const equal = new Set(ranksOfEachHost).size === 1;
  return equal ? `${ranksOfEachHost.length}×${ranksOfEachHost[0]}` : ranksOfEachHost.join('+');
}
