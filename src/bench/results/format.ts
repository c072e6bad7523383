export const FORMAT = 'sealring-results';
export const FORMAT_VERSION = 1;

const UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];

/** Three digits where there are fewer before the point, and thousands grouped. */
export function figure(value: number): string {
  const digits = Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
  return value.toLocaleString('en-US', digits);
}

export function sizeText(bytes: number): string {
  const unit = Math.min(Math.max(Math.floor(Math.log2(bytes) / 10), 0), UNITS.length - 1);
  return `${figure(bytes / 1024 ** unit)} ${UNITS[unit]}`;
}

export function signedPercent(percent: number): string {
  return `${percent > 0 ? '+' : ''}${percent.toFixed(1)} %`;
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}
