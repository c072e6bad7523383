/** Why a dial failed, in words that name the likely cause. */

import { SealringError } from '../../common/errors.js';

/** Our own reason, beside the system's: the kernel took the connection, and nothing more happened. */
export const STALLED = 'STALLED';

const UNKNOWN_NAME = "the host's name cannot be resolved";
const NO_DESCRIPTORS = 'too many files are open; see `ulimit -n`';
const HUNG_UP = 'it hung up, as a job that is under way or another program would';

/** These leave the cause open, so they alone mention a firewall. */
const UNEXPLAINED: Record<string, string> = {
  ETIMEDOUT: 'no answer, so that host is down or a firewall drops the port',
  EHOSTUNREACH: 'that host is down, or a firewall rejects the port',
};

const EXPLANATIONS: Record<string, string> = {
  ...UNEXPLAINED,
  ECONNREFUSED: 'nothing listens there',
  ENOTFOUND: UNKNOWN_NAME,
  EAI_AGAIN: UNKNOWN_NAME,
  ENETUNREACH: 'this host has no route to it',
  EMFILE: NO_DESCRIPTORS,
  ENFILE: NO_DESCRIPTORS,
  ECONNRESET: HUNG_UP,
  EPIPE: HUNG_UP,
  [STALLED]: 'it takes connections but does not answer, as a busy or frozen process or another program would',
};

export class DialFailure extends SealringError {
  /** `reason` is the code of the system's or OpenSSL's error, or `STALLED`. */
  constructor(
    readonly reason: string,
    options?: ErrorOptions,
  ) {
    const isOtherProtocol = /^(ERR_SSL_|EPROTO$)/.test(reason);
    super(
      'ERR_PEER_LOST',
      EXPLANATIONS[reason] ?? (isOtherProtocol ? 'another program has that port' : reason),
      options,
    );
  }
}

export const failedWith = (error: unknown, reason: string): boolean =>
  error instanceof DialFailure && error.reason === reason;

/** Of the failures at several addresses, the one that says most. A listener's answer says more than the network's. */
export function mostTelling(errors: readonly SealringError[]): SealringError {
  const weightOf = (error: SealringError): number => {
    if (!(error instanceof DialFailure)) return 2;
    return error.reason in UNEXPLAINED ? 0 : 1;
  };
  return errors.reduce((best, error) => (weightOf(error) > weightOf(best) ? error : best));
}
