/** Separates the errors that a job survives from those that end it. */

import { type ErrorCode, SealringError } from '../backend/index.js';
import type { Failure } from './membership/messages.js';

const DEEPEST_CAUSE = 8;

/** The job cannot go on, whoever comes or goes. */
export class JobEnded extends SealringError {
  constructor(message: string) {
    super('ERR_PEER_LOST', message);
  }
}

/** The codes of an error and of its causes, since a user's code may wrap what a call threw. */
function codesOf(error: unknown, depth = 0): ErrorCode[] {
  if (!(error instanceof Error) || depth > DEEPEST_CAUSE) return [];
  const inner = [error.cause, ...(error instanceof AggregateError ? error.errors : [])];
  return [
    ...(error instanceof SealringError ? [error.code] : []),
    ...inner.flatMap((each) => codesOf(each, depth + 1)),
  ];
}

/** Whether `error` ends the job even when a latecomer may have caused it. */
export const isFatal = (error: unknown): boolean =>
  error instanceof JobEnded || codesOf(error).includes('ERR_INTEGRITY');

/**
 * Whether `error` means only that the world is gone. Once a world has been ended, its calls may also fail as closed or
 * timed out.
 */
export function isLossOfWorld(error: unknown, hasEnded: boolean): boolean {
  const harmless: ErrorCode[] = hasEnded ? ['ERR_PEER_LOST', 'ERR_CLOSED', 'ERR_TIMEOUT'] : ['ERR_PEER_LOST'];
  return !isFatal(error) && codesOf(error).some((code) => harmless.includes(code));
}

/** What the other ranks are told when `error` ends the job. */
export function failureOf(who: string, error: unknown): Failure {
  const code = codesOf(error).includes('ERR_INTEGRITY') ? 'ERR_INTEGRITY' : 'ERR_PEER_LOST';
  const text = error instanceof Error ? error.message : String(error);
  return { code, text: `${who} ended the job: ${text.slice(0, 1000)}` };
}
