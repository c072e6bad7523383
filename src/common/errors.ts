export const ERROR_CODES = [
  'ERR_CONFIG',
  'ERR_AUTH',
  'ERR_INTEGRITY',
  'ERR_MISMATCH',
  'ERR_DUPLICATE_NAME',
  'ERR_TIMEOUT',
  'ERR_PEER_LOST',
  'ERR_INPUT',
  'ERR_CLOSED',
] as const;

export type ErrorCode = (typeof ERROR_CODES)[number];

/** Every failure that is not a bad argument. */
export class SealringError extends Error {
  override readonly name: string = 'SealringError';
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}
