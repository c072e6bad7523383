/**
 * A process's place in its job belongs to its main thread: MPI must end in the thread that started it, and a rank has
 * one seat at a rendezvous. So a worker thread must not quietly take a world of one for the job.
 */

import { readFileSync } from 'node:fs';
import { getEnvironmentData, isMainThread, setEnvironmentData } from 'node:worker_threads';
import { SealringError } from '../../common/errors.js';
import type { Log } from '../../common/log.js';
import { identitiesOfProcess } from './identity.js';

const HAS_JOINED = 'sealring: the main thread has joined';

/** Workers that are started from now on know that the job has this rank. */
export function noteJoining(): void {
  if (isMainThread) setEnvironmentData(HAS_JOINED, true);
}

/** A worker may have been given variables of its own, so those with which the process began count too. */
function variablesOfProcess(): NodeJS.ProcessEnv {
  const pairs = readFileSync('/proc/self/environ', 'utf8').matchAll(/([^\0=]+)=([^\0]*)/g);
  return { ...Object.fromEntries(Array.from(pairs, ([, name, value]) => [name, value])), ...process.env };
}

/** For a thread that is about to get a world of one. Throws if the job would then be left without this rank. */
export function checkMayBeAlone(log: Log): void {
  if (isMainThread) return;
  const [identity] = identitiesOfProcess(variablesOfProcess());
  if (!identity || ('mpi' in identity ? identity.mpi : identity.seat()).size === 1) return;
  if (!getEnvironmentData(HAS_JOINED)) {
    throw new SealringError(
      'ERR_CONFIG',
      'this process is a rank of a job, which only its main thread can join: call init there, ' +
        'or give the workers a world of their own with the options rendezvous, rank and size',
    );
  }
  log.write('warn', 'init in a worker thread gives a world of one; only the main thread is a rank of the job');
}
