import type { SealringError } from '../../../common/errors.js';

/** A start that has waited this long says for whom. */
export const QUIET_SECONDS = 10;

/** Lets one task wait for something that the handlers of links bring about. */
export class Waiter {
  private failure: SealringError | undefined;
  private wake: (() => void) | undefined;

  /** Says that the state has changed. */
  notify(): void {
    this.wake?.();
  }

  /** Ends this wait and all later ones that would have to wait. The first failure counts. */
  fail(error: SealringError): void {
    this.failure ??= error;
    this.notify();
  }

  /** False if `seconds` have passed and `isReady` still does not hold. */
  async until(isReady: () => boolean, seconds: number): Promise<boolean> {
    const deadline = performance.now() + 1000 * seconds;
    while (!isReady()) {
      if (this.failure) throw this.failure;
      const left = deadline - performance.now();
      if (left <= 0) return false;
      let timer: NodeJS.Timeout | undefined;
      await new Promise<void>((resolve) => {
        this.wake = resolve;
        timer = setTimeout(resolve, Math.min(left, 2 ** 31 - 1));
      });
      clearTimeout(timer);
    }
    return true;
  }
}
