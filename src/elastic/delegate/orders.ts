/**
 * What a rank's own thread and its delegate say to one another. The delegate is a worker thread that runs the membership
 * protocol, so that heartbeats and votes go on while the user's JavaScript is busy.
 */

import type { JobId } from '../../backend/security/job.js';
import type { ErrorCode } from '../../common/errors.js';
import type { Cause, Contact, Failure, Membership } from '../membership/messages.js';
import type { ElasticSettings } from '../settings.js';

export interface DelegateData {
  settings: ElasticSettings;
  secret: Uint8Array;
  /**
   * The delegate sets it to 1 once it has sent its last messages. It is in shared memory, so that a thread which is
   * exiting can still wait for it.
   */
  hasClosed: Int32Array;
}

/** A membership that holds this process and is large enough to run. Its flags are in shared memory. */
export interface Turn {
  membership: Membership;
  rank: number;
  /** The reason why each recent member is no longer a member, by id. */
  causes: Record<string, Cause>;
  /** The last membership in which this process knows that the job has made a commit; 0 if it knows of none. */
  committedIn: number;
  /** Set to 1 when this membership's world must end. */
  abortFlag: Int32Array;
  /** It is 1 while a process waits to be admitted. */
  arrivalFlag: Int32Array;
}

/** From the rank to its delegate. `number` is a membership's. */
export type Order =
  | { type: 'gather'; number: number; round: number; bytes: Uint8Array }
  | { type: 'change' | 'returned' | 'committed'; number: number }
  | { type: 'leave'; failure?: Failure };

/** From the delegate to its rank. */
export type Report =
  | { type: 'listening'; contact: Contact; address: string; job: JobId }
  | { type: 'turn'; turn: Turn }
  | { type: 'gathered'; number: number; round: number; messages: Uint8Array[] }
  | { type: 'interrupted'; number: number }
  /** The function has returned on every rank, this one included. */
  | { type: 'finished' }
  /** `isOver` is true if the whole job has ended, and false if only this process's part in it has. */
  | { type: 'failed'; code: ErrorCode; text: string; isOver: boolean };

export const sharedFlag = (): Int32Array => new Int32Array(new SharedArrayBuffer(4));
