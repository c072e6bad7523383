/** Whether this process was started as a rank of an elastic job. Otherwise `runElastic` calls its function once. */
export function isElastic(): boolean {
  return ['SEALRING_MIN_SIZE', 'SEALRING_MAX_SIZE'].some((name) => process.env[name]?.trim());
}
