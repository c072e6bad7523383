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
const NEEDS_OF_PRELOAD =
  'with --seal-mpi, every rank must call MPI_Init through the preload library, which a program cannot do ' +
  'if it is linked statically, is setuid, or drops LD_PRELOAD';

/** Nothing leaves a single host, so a job there counts on sealing only if it names a cipher. */
function countsOnSealing({ placement, elastic, sealsMpi }: LaunchSpec, env: Environment): boolean {
  const cipher = env.SEALRING_CIPHER?.trim().toLowerCase();
  if (sealsMpi) return true;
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
    if (this.#spec.sealsMpi) {
      // Without the library, MPI fails to start, and its own message does not say why.
      const isUnexplained = this.#state === 'waiting' && !hasSucceeded && !this.#spec.signal?.aborted;
      if (isUnexplained) say(this.#spec, `no rank has joined: ${NEEDS_OF_PRELOAD}`);
    } else if (this.#state === 'waiting' && hasSucceeded) {
      say(this.#spec, `warning: no rank has joined, so nothing is sealed: ${WAYS_TO_JOIN}`);
    }
    this.#state = 'settled';
  }

  #onOverdue(): void {
    if (this.#state !== 'waiting') return;
    this.#state = 'warned';
    const advice = this.#spec.sealsMpi ? NEEDS_OF_PRELOAD : WAYS_TO_JOIN;
    say(
      this.#spec,
      `warning: no rank has joined in the first ${PATIENCE_SECONDS} s, and nothing is sealed until one does: ${advice}`,
    );
  }

  #onJoined(): void {
    if (this.#state === 'warned') say(this.#spec, 'the first rank has joined now');
    this.#state = 'settled';
  }
}
