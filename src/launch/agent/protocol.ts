/** What the launcher and a host's agent say to each other, as one JSON document a line. Bytes travel in base64. */
import type { Environment } from '../programs.js';
import type { Stream } from '../spec.js';

/** What an agent says of its host when it starts. */
export interface HostFacts {
  /** Equal for two agents that share one network stack, as when two names lead to one machine. */
  machine: string;
  /** Addresses at which other hosts might reach it. */
  addresses: { device: string; address: string }[];
}

export interface RankCommand {
  /** Names the rank in events and output files. No two running ranks of a host may share it. */
  rank: number;
  command: readonly string[];
  cwd: string;
  /** Laid over the environment of the agent, which is that of a login on its host. */
  variables: Environment;
  /** Whether the rank gets a standard input. */
  takesInput?: boolean;
}

export type Request =
  | ({ type: 'start' } & RankCommand)
  /** Without a `rank`, the signal goes to all ranks. */
  | { type: 'signal'; signal: NodeJS.Signals; rank?: number }
  /** Without bytes it ends the input. Otherwise the answer is `input-taken`. */
  | { type: 'input'; rank: number; bytes?: string }
  | { type: 'find-port' };

/** A status is as a shell gives it. A rank's output comes before its `ended` or `stopped`. */
export type RankEvent =
  /** `stopped` is an end that mpirun or the launcher asked for. */
  | { type: 'started' | 'stopped'; rank: number }
  /** `failing` comes from the rank's backend, before its peers can notice and fail too. */
  | { type: 'failing' | 'ended'; rank: number; status: number }
  /** An `ElasticRecord` in JSON. */
  | { type: 'elastic'; rank: number; text: string }
  | { type: 'output'; rank: number; stream: Stream; bytes: string };

/** `joined` comes once, when a rank of the host has begun to use Sealring. `timed-out` says what a rank's call waited for in vain. */
export type Reply =
  | RankEvent
  | { type: 'joined' }
  | { type: 'timed-out'; verdict: string }
  | { type: 'port'; port: number }
  | { type: 'input-taken' }
  | { type: 'alive' };
