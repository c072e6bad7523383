import type { ElasticSpec } from './elastic/spec.js';
import type { Environment } from './programs.js';

export type Stream = 'stdout' | 'stderr';

export const LAUNCHERS = ['auto', 'direct', 'mpi'] as const;
export type LauncherName = (typeof LAUNCHERS)[number];

export const CONGESTION_CONTROLS = ['cubic', 'bbr', 'reno'] as const;
export type CongestionControl = (typeof CONGESTION_CONTROLS)[number];

/** The links of an emulated cluster. */
export interface Emulation {
  /** Links from each host, named rail0, rail1, ... The default is one, or one for each rate. */
  rails?: number;
  /** One rate for all rails or one for each: `2gbit`, `1gbit,3gbit`. Unshaped by default. */
  rate?: string;
  /** Locks every connection on the rails to this congestion control, whatever a program asks for. */
  tcp?: CongestionControl;
  /** The delay from one host to another, one way: `25ms`. */
  latency?: string;
  /** The share of packets that are lost on the way: `0.1%`. */
  loss?: string;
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
  /** The default is SEALRING_LAUNCHER, or else `auto`: MPI where it is installed, and otherwise `direct`. */
  launcher?: LauncherName;
  /** Lets ranks come and go. */
  elastic?: ElasticSpec;
  /** Each rank listens on this port plus its local rank. By default the ports are free ones. */
  port?: number;
  /** Laid over this process's environment, and forwarded to every rank. */
  env?: Environment;
  cwd?: string;
  /** Begin each line of output with `[rank] `. */
  tagOutput?: boolean;
  /** Begin each line of output with the time. */
  timestampOutput?: boolean;
  /** The command is `sealring` itself. An error that its ranks share is then the only line about their failure. */
  explainsItself?: boolean;
  /** The command is the user's own, so the launcher warns if none of its ranks joins Sealring. */
  expectsJoining?: boolean;
  /** The command is an MPI program, which runs with the preload library. */
  sealsMpi?: boolean;
  /** Each rank also writes `rank.N/stdout` and `rank.N/stderr` here, on its own host. */
  outputFolder?: string;
  /** The only interfaces that the job may use. */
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

export interface Outcome {
  /** The status of the first rank that failed, as a shell gives it; 0 if none did. */
  exitCode: number;
  failedRank?: number;
}

export interface LaunchResult extends Outcome {
  restarts: number;
}

export const DEFAULT_START_TIMEOUT = 60;
export const DEFAULT_FAILURE_GRACE = 2;
/** Seconds between SIGTERM and SIGKILL. */
export const STOP_GRACE = 3;

/** The index of each rank's host. */
export function hostOfEachRank(placement: Placement): readonly number[] {
  return placement.kind === 'local' ? new Array<number>(placement.ranks).fill(0) : placement.hostOfRank;
}

/** The name of each host; for ssh, its destination. */
export function hostNames(placement: Placement): readonly string[] {
  if (placement.kind === 'ssh') return placement.hosts;
  const count = Math.max(...hostOfEachRank(placement)) + 1;
  return Array.from({ length: count }, (_, host) => (placement.kind === 'emulated' ? `n${host}` : 'localhost'));
}

/** Writes to the job's output, as it is. */
export function write(spec: LaunchSpec, stream: Stream, chunk: Buffer): void {
  if (spec.onOutput) spec.onOutput(stream, chunk);
  else process[stream].write(chunk);
}

/** Prints a message of the launcher itself. */
export function say(spec: LaunchSpec, message: string): void {
  write(spec, 'stderr', Buffer.from(`sealring: ${message}\n`));
}
