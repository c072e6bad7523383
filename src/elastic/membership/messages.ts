/** What the processes of an elastic job know and say to one another. All of it is plain JSON. */

/** One process. Its id is random, so a rank that is started again is a new one. */
export interface Contact {
  id: string;
  host: string;
  /** Equal for processes that can reach one another over loopback. */
  network: string;
  addresses: string[];
  port: number;
  /** The rank that it was started as, which decides its place in the first membership. */
  startingRank?: number;
  /** The size of the job that it was started for. */
  startingSize?: number;
}

export interface Member extends Contact {
  /** The number of the membership since which it has been a member without a break. */
  since: number;
}

/** `left` and `died` are proven. The others say only what the ranks that went on could see. */
export type Cause = 'left' | 'died' | 'disconnected' | 'silent' | 'cut';

/** The founder's settings, which hold for the whole job. */
export interface Limits {
  minSize: number;
  maxSize: number;
  resetLimit?: number;
}

/** The ranks of one world, in rank order. Number 0 holds the founder alone, before the job has started. */
export interface Membership {
  job: string;
  limits: Limits;
  number: number;
  members: Member[];
  /** Why each member of the one before is missing, by id. */
  causes: Record<string, Cause>;
  /** Set in the last membership of a job, which says that the function returned on every rank of the one before. */
  finished?: true;
}

/** A count and the proposer's id, so that no two proposers share one. */
export type Ballot = [count: number, proposer: string];

export const isAbove = (a: Ballot, b: Ballot | undefined): boolean =>
  b === undefined || a[0] > b[0] || (a[0] === b[0] && a[1] > b[1]);

/** A member's part in choosing the next membership. */
export interface Votes {
  promised?: Ballot;
  accepted?: { ballot: Ballot; next: Membership };
}

/** An error that ends the whole job. */
export interface Failure {
  code: 'ERR_PEER_LOST' | 'ERR_INTEGRITY';
  text: string;
}

/**
 * Every promise and vote that a process has made. It gives each new version to its witness before it tells anyone else.
 */
export interface Testament {
  id: string;
  membership?: Membership;
  votes: Votes;
  /** Set if it goes of its own accord. */
  left?: true;
  failure?: Failure;
}

/** The heartbeat. */
export interface Status {
  type: 'status';
  contact: Contact;
  /** The membership that the sender knows, and which the other fields are about. */
  job?: string;
  number: number;
  /** The members that the sender hears, and the members that it has given up on. */
  hears: string[];
  misses: string[];
  knowsDead: string[];
  wantsChange: boolean;
  hasReturned: boolean;
}

export type Message =
  | Status
  | { type: 'decided'; membership: Membership }
  | { type: 'prepare'; membership: Membership; ballot: Ballot }
  | { type: 'accept'; membership: Membership; ballot: Ballot; next: Membership }
  /** The answer to both `prepare` and `accept`. */
  | { type: 'votes'; job: string; number: number; votes: Votes }
  /** Proof that a process will never speak again. */
  | { type: 'gone'; testament: Testament }
  | { type: 'failed'; job: string; failure: Failure };
