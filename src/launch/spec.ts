import type { Environment } from './programs.js';

export type Stream = 'stdout' | 'stderr';

/** The links of an emulated cluster. */
export interface Emulation {
  /** Links from each host, named rail0, rail1, ... The default is one, or one for each rate. */
  rails?: number;
  /** One rate for all rails or one for each: `2gbit`, `1gbit,3gbit`. Unshaped by default. */
  rate?: string;
}

/** Where ranks run. `hostOfRank[r]` is the index of rank r's host; hosts are numbered from 0 without gaps. */
export type Placement =
  | { kind: 'local'; ranks: number }
  /** All on this machine, but ranks of different hosts exchange only frames. */
  | { kind: 'pretend'; hostOfRank: readonly number[] }
  /** Network namespaces. Where they are forbidden the job runs on pretend hosts, unless `required`. */
  | ({ kind: 'emulated'; hostOfRank: readonly number[]; required?: boolean; sharedCores?: boolean } & Emulation)
  | { kind: 'ssh'; hosts: readonly string[]; hostOfRank: readonly number[]; port?: number; identityFile?: string };

export interface LaunchSpec {
  command: readonly string[];
  placement: Placement;
  /** Laid over this process's environment, and forwarded to every rank. */
  env?: Environment;
  cwd?: string;
  /** Begin each line of output with `[rank] `. */
  tagOutput?: boolean;
  /** The command is `sealring` itself. An error that its ranks share is then the only line about their failure. */
  explainsItself?: boolean;
  /** Each rank also writes `rank.N/stdout` and `rank.N/stderr` here, on its own host. */
  outputFolder?: string;
  /** The only interfaces that MPI may use. */
  networkInterfaces?: readonly string[];
  /** Further arguments for mpirun. */
  mpiArgs?: readonly string[];
  /** Seconds within which every rank must have started. */
  startTimeout?: number;
  /** Seconds that the other ranks get to end by themselves after one has failed. */
  failureGrace?: number;
  /** How many times a failed job is started again. */
  maxRestarts?: number;
  verbose?: boolean;
  /** Ends the job. The reason may be a signal's name, which decides the exit code. */
  signal?: AbortSignal;
  /** Receives the job's output in place of this process's streams. The job then has no standard input. */
  onOutput?: (stream: Stream, chunk: Buffer) => void;
}

export interface LaunchResult {
  /** The status of the first rank that failed, as a shell gives it; 0 if none did. */
  exitCode: number;
  failedRank?: number;
  restarts: number;
}

export const DEFAULT_START_TIMEOUT = 60;
export const DEFAULT_FAILURE_GRACE = 2;
/** Seconds between SIGTERM and SIGKILL. */
export const STOP_GRACE = 3;

export function hostOfEachRank(placement: Placement): readonly number[] {
  return placement.kind === 'local' ? new Array<number>(placement.ranks).fill(0) : placement.hostOfRank;
}

/** The hosts as mpirun knows them. */
export function hostNames(placement: Placement): readonly string[] {
  if (placement.kind === 'ssh') return placement.hosts;
  const count = Math.max(...hostOfEachRank(placement)) + 1;
  return Array.from({ length: count }, (_, host) => (placement.kind === 'emulated' ? `n${host}` : 'localhost'));
}

export function write(spec: LaunchSpec, stream: Stream, chunk: Buffer): void {
  if (spec.onOutput) spec.onOutput(stream, chunk);
  else process[stream].write(chunk);
}

/** A line in the launcher's own voice. */
export function say(spec: LaunchSpec, message: string): void {
  write(spec, 'stderr', Buffer.from(`sealring: ${message}\n`));
}
