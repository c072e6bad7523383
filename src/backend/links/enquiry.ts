/**
 * Asks who listens at a port. The links of a job are under a key that depends on its name, so a caller of another job
 * or version could learn from them only that it was refused. An enquiry needs the secret alone, and carries one greeting
 * each way and nothing else. Its key and its greeting are those of protocol 2, and must stay so for releases to be
 * able to name each other.
 */

import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import { type ErrorCode, SealringError } from '../../common/errors.js';
import { PROTOCOL_VERSION } from '../security/handshake.js';
import { isSameJob, type JobId, UNNAMED } from '../security/job.js';
import { describePlace, type RendezvousAddress } from './address.js';
import { type Dialling, dialAny } from './dial-any.js';
import { DialFailure, STALLED } from './dial-failure.js';
import type { Link } from './link.js';
import { PURPOSES } from './tls.js';

/** Tells this process's next `init` from another process that claims its rank. */
const PROCESS = randomUUID();

/** A caller of protocol 2 names no job. Nor does a latecomer that will take whichever it finds. */
export interface Greeting extends Partial<JobId> {
  readonly kind: 'greeting';
  readonly version: number;
  readonly rank: number;
  readonly size: number;
  readonly host: string;
  readonly process: string;
}

export function greetingOf(rank: number, size: number, { job, launch }: Partial<JobId>): Greeting {
  return { kind: 'greeting', version: PROTOCOL_VERSION, rank, size, host: hostname(), process: PROCESS, job, launch };
}

export class OtherVersion extends SealringError {
  constructor(message: string) {
    super('ERR_AUTH', message);
  }
}

function otherVersion(one: string, version: number, other: string): OtherVersion {
  return new OtherVersion(
    `${one} speaks protocol ${version} and ${other} ${PROTOCOL_VERSION}; install one release everywhere`,
  );
}

/** The members of an elastic job of protocol 2 open every link with a hello, which gives no version. */
type Opening = Greeting | { kind: 'failure'; code: ErrorCode; text: string } | { kind?: undefined; type: 'hello' };

function parse(bytes: Buffer): Opening | undefined {
  try {
    return JSON.parse(bytes.toString()) ?? undefined;
  } catch {
    return undefined;
  }
}

const isOldHello = (opening: Opening | undefined): boolean => !opening?.kind && opening?.type === 'hello';
const send = (link: Link, opening: Opening): void => link.send(Buffer.from(JSON.stringify(opening)));
const jobIn = ({ job = UNNAMED, launch }: Greeting): JobId => ({ job, launch });
const nameOf = ({ rank, host }: Greeting): string => `rank ${rank} on ${host}`;

export interface Reception {
  /** A caller that may be of this job speaks another version. It has been told. */
  onOtherVersion(error: SealringError): void;
  /** Such a caller gets no answer, and so asks again. */
  shouldWait?(caller: Greeting): boolean;
}

/** Answers the enquiry that comes over `link`. */
export function answerEnquiry(link: Link, own: Greeting, { onOtherVersion, shouldWait }: Reception): void {
  link.onMessage((bytes) => {
    const caller = parse(bytes);
    if (isOldHello(caller)) onOtherVersion(otherVersion(`a caller at ${link.remoteAddress}`, 2, nameOf(own)));
    if (caller?.kind === 'greeting' && !shouldWait?.(caller)) {
      const mayBeOurs = caller.job === undefined || isSameJob(jobIn(caller), jobIn(own));
      if (mayBeOurs && caller.version !== own.version) {
        const error = otherVersion(nameOf(caller), caller.version, nameOf(own));
        send(link, { kind: 'failure', code: error.code, text: error.message });
        onOtherVersion(error);
      } else send(link, own);
    }
    link.close();
  });
}

async function ask(address: RendezvousAddress, dialling: Dialling, own: Greeting): Promise<Greeting> {
  const link = await dialAny(address, { ...dialling, job: undefined });
  let timer: NodeJS.Timeout | undefined;
  const answer = await new Promise<Opening | undefined>((resolve, reject) => {
    timer = setTimeout(() => reject(new DialFailure(STALLED)), 1000 * dialling.seconds);
    link.onMessage((bytes) => resolve(parse(bytes)));
    link.onClose(() => resolve(undefined));
    send(link, own);
  }).finally(() => {
    clearTimeout(timer);
    link.close();
  });
  if (answer?.kind === 'greeting') return answer;
  if (answer?.kind === 'failure') throw new OtherVersion(answer.text);
  if (isOldHello(answer)) throw otherVersion(`the job at ${describePlace(address)}`, 2, `this rank on ${own.host}`);
  throw new DialFailure('ECONNRESET');
}

function portTaken(address: RendezvousAddress, theirs: JobId, own: Greeting, difference: string): SealringError {
  const remedy =
    theirs.job === own.job
      ? 'give each job a port of its own'
      : 'give each job a port of its own, and all ranks of one job the same SEALRING_JOB';
  const which = theirs.job === own.job ? `${difference}, also named '${own.job}'` : `'${theirs.job}'`;
  const ours = own.job === undefined || theirs.job === own.job ? '' : `, and this rank is of '${own.job}'`;
  return new SealringError('ERR_CONFIG', `another job has ${describePlace(address)}: it is ${which}${ours}; ${remedy}`);
}

/**
 * The job that listens at `address`, if `isWanted` accepts it. Otherwise it throws `ERR_CONFIG` for another job,
 * `ERR_AUTH` for another key or version, or a `DialFailure`.
 */
export async function findJobAt(
  address: RendezvousAddress,
  dialling: Dialling,
  own: Greeting,
  isWanted = (found: JobId): boolean => isSameJob(found, jobIn(own)),
): Promise<JobId> {
  const answer = await ask(address, dialling, own).catch(async (error: SealringError) => {
    if (error.code !== 'ERR_AUTH' || error instanceof OtherVersion) throw error;
    // The key may be right after all, since elastic jobs and those of fixed size derive different ones from it.
    const isElastic = dialling.purpose === PURPOSES.elastic;
    const purpose = isElastic ? PURPOSES.fixed : PURPOSES.elastic;
    const other = await ask(address, { ...dialling, purpose }, own).catch(() => Promise.reject(error));
    throw portTaken(
      address,
      jobIn(other),
      { ...own, job: own.job ?? other.job },
      isElastic ? 'of fixed size' : 'elastic',
    );
  });
  if (!isWanted(jobIn(answer))) throw portTaken(address, jobIn(answer), own, 'another run');
  return jobIn(answer);
}
