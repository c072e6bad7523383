/** Warns of a job whose ranks never join Sealring. Whatever such a program sends, it sends in clear. */
import type { HostAgent } from './agent/host-agent.js';
import { showsWarnings } from './environment.js';
import type { Environment } from './programs.js';
import { hostNames, hostOfEachRank, type LaunchSpec, say } from './spec.js';

/** Time for a healthy program to load its libraries and reach `init`. */
const PATIENCE_SECONDS = 10;
const WAYS_TO_JOIN =
  'an MPI program needs `sealring run --seal-mpi`, a PyTorch script the "sealring" backend ' +
  '(`import sealring.torch`), and a Node script a call of `init`';

/** Nothing leaves a single host, so a job there counts on sealing only if it names a cipher. */
function countsOnSealing({ placement, elastic }: LaunchSpec, env: Environment): boolean {
  const cipher = env.SEALRING_CIPHER?.trim().toLowerCase();
  if (cipher === 'none') return false;
  if (elastic?.discovery || elastic?.join || hostNames(placement).length > 1) return true;
  return Boolean(cipher) && hostOfEachRank(placement).length > 1;
}

export class JoinWatch {
  readonly #spec: LaunchSpec;
  #state: 'waiting' | 'warned' | 'settled';
  #timer: NodeJS.Timeout | undefined;

  constructor(spec: LaunchSpec, env: Environment) {
    this.#spec = spec;
    this.#state = spec.expectsJoining && showsWarnings(env) && countsOnSealing(spec, env) ? 'waiting' : 'settled';
  }

  /** Follows the ranks of one host. The clock starts with the job's first rank. */
  follow(agent: HostAgent): void {
    void agent.joined.then(() => this.#onJoined());
    agent.onRankEvent(() => {
      this.#timer ??= setTimeout(() => this.#onOverdue(), PATIENCE_SECONDS * 1000).unref();
    });
  }

  /** Call it once the agents have closed. A job that failed may never have come to `init`, and has its own message. */
  conclude(hasSucceeded: boolean): void {
    clearTimeout(this.#timer);
    if (this.#state === 'waiting' && hasSucceeded) {
      say(this.#spec, `warning: no rank has joined, so nothing is sealed: ${WAYS_TO_JOIN}`);
    }
    this.#state = 'settled';
  }

  #onOverdue(): void {
    if (this.#state !== 'waiting') return;
    this.#state = 'warned';
    say(
      this.#spec,
      `warning: no rank has joined in the first ${PATIENCE_SECONDS} s, and nothing is sealed until one does: ${WAYS_TO_JOIN}`,
    );
  }

  #onJoined(): void {
    if (this.#state === 'warned') say(this.#spec, 'the first rank has joined now');
    this.#state = 'settled';
  }
}
