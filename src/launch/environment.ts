/** The variables that ranks get under either launcher. */
import { delimiter, join, resolve } from 'node:path';
import { quote, join as shellLine } from 'shlex';
import { SealringError } from '../common/errors.js';
import { coresOfEachRank } from './cores.js';
import { type Environment, PYTHON_FOLDER } from './programs.js';
import { hostNames, hostOfEachRank, type LaunchSpec } from './spec.js';

const FORWARDED =
  /^(SEALRING_|HOROVOD_|UCX_|MPIR_CVAR_|MALLOC_|OMP_)|^(PATH|LD_LIBRARY_PATH|NODE_(OPTIONS|PATH)|PYTHONPATH|MPICC)$/;
// Variables that look like secrets are not forwarded, because mpirun sends variables across the network in clear.
const SECRET = /^(SEALRING|HOROVOD)_.*(SECRET|KEY$)/;
// A launcher that is itself a rank of another job must not pass its own place on.
const PLACE_IN_JOB = /^SEALRING_(RENDEZVOUS|RANK|SIZE|LOCAL_RANK|RANK_CORES|RANK_PRELOAD|RECORDS|JOB_FOLDER)$/;

/** This process's environment with the job's own variables laid over it. */
export function jobEnvironment(spec: LaunchSpec): Environment {
  const inherited = Object.entries(process.env).filter(([name]) => !PLACE_IN_JOB.test(name));
  return { ...Object.fromEntries(inherited), ...spec.env };
}

/** Whether the job's log level lets the launcher warn. */
export function showsWarnings(env: Environment): boolean {
  return !/^(error|silent)$/i.test(env.SEALRING_LOG_LEVEL ?? '');
}

/** What the launcher tells all ranks of a host. `jobFolder` is where that host's agent keeps the one-time secret. */
export function rankVariables(spec: LaunchSpec, env: Environment, jobFolder: string, restarts: number): Environment {
  const { placement } = spec;
  const ownKey = env.SEALRING_KEY_FILE;
  if (ownKey && /^[0-9a-f]{64}$/i.test(ownKey.trim())) {
    throw new SealringError('ERR_CONFIG', 'SEALRING_KEY_FILE holds a key; it must hold the path of a key file');
  }
  const variables: Environment = {
    SEALRING_KEY_FILE: ownKey ? resolve(spec.cwd ?? '.', ownKey) : join(jobFolder, 'key'),
    SEALRING_RESTARTS: String(restarts),
    PYTHONPATH: env.PYTHONPATH ? `${env.PYTHONPATH}${delimiter}${PYTHON_FOLDER}` : PYTHON_FOLDER,
  };
  if (spec.port) variables.SEALRING_PORT = String(spec.port);
  if (spec.startTimeout) variables.SEALRING_START_TIMEOUT = String(spec.startTimeout);
  if (placement.kind !== 'ssh') {
    // A rank that is bound to its host's cores shares them only with that host's ranks.
    const sharers = coresOfEachRank(placement) ? hostNames(placement).length : 1;
    variables.SEALRING_MACHINE_RANKS = String(hostOfEachRank(placement).length / sharers);
  }
  if (placement.kind === 'pretend') variables.SEALRING_PRETEND_HOSTS = placement.hostOfRank.join();
  // Ranks write to pipes, and could not otherwise know that a person is watching.
  if (!spec.onOutput && !spec.tagOutput && process.stderr.isTTY) {
    variables.SEALRING_TERMINAL_COLUMNS = String(process.stderr.columns || 80);
  }
  return variables;
}

/** The variables of `env` that reach every rank, sorted by name. */
export function forwardedVariables(spec: LaunchSpec, env: Environment): Environment {
  const names = Object.keys(env)
    .filter((name) => env[name] !== undefined && (FORWARDED.test(name) || Object.hasOwn(spec.env ?? {}, name)))
    .filter((name) => !SECRET.test(name));
  return Object.fromEntries(names.sort().map((name) => [name, env[name]]));
}

/** A command with its variables, as one would type it. */
export function commandLine(variables: Environment, argv: readonly string[]): string {
  const assignments = Object.entries(variables).flatMap(([name, value]) =>
    value === undefined ? [] : [`${name}=${quote(value)}`],
  );
  return [...assignments, shellLine([...argv])].join(' ');
}
