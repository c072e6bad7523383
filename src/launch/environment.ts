import { resolve } from 'node:path';
import { SealringError } from '../common/errors.js';
import { coresOfEachRank } from './cores.js';
import type { Environment } from './programs.js';
import { hostNames, hostOfEachRank, type LaunchSpec } from './spec.js';

const FORWARDED =
  /^(SEALRING_|HOROVOD_|UCX_|MPIR_CVAR_|MALLOC_|OMP_)|^(PATH|LD_LIBRARY_PATH|NODE_(OPTIONS|PATH)|MPICC)$/;
// mpirun sends variables across the network in clear.
const SECRET = /^(SEALRING|HOROVOD)_.*(SECRET|KEY$)/;

/** What the launcher tells the ranks. `oneTimeKey` is where the keepers put the secret. */
export function rankVariables(spec: LaunchSpec, env: Environment, oneTimeKey: string, restarts: number): Environment {
  const { placement } = spec;
  const ownKey = env.SEALRING_KEY_FILE;
  if (ownKey && /^[0-9a-f]{64}$/i.test(ownKey.trim())) {
    throw new SealringError('ERR_CONFIG', 'SEALRING_KEY_FILE holds a key; it must hold the path of a key file');
  }
  const variables: Environment = {
    SEALRING_KEY_FILE: ownKey ? resolve(spec.cwd ?? '.', ownKey) : oneTimeKey,
    SEALRING_RANK_PATH: env.PATH,
    SEALRING_RESTARTS: String(restarts),
  };
  if (placement.kind !== 'ssh') variables.SEALRING_MACHINE_RANKS = String(hostOfEachRank(placement).length);
  const cores = coresOfEachRank(placement);
  if (cores) {
    variables.SEALRING_RANK_CORES = cores.map((own) => own.join()).join(':');
    // A rank now sees only its host's cores, and shares them only with that host's ranks.
    variables.SEALRING_MACHINE_RANKS = String(cores.length / hostNames(placement).length);
  }
  if (placement.kind === 'pretend') variables.SEALRING_PRETEND_HOSTS = placement.hostOfRank.join();
  // Ranks write to pipes, and could not otherwise know that a person is watching.
  if (!spec.onOutput && !spec.tagOutput && process.stderr.isTTY) {
    variables.SEALRING_TERMINAL_COLUMNS = String(process.stderr.columns || 80);
  }
  return variables;
}

/** The names of the variables that reach every rank. */
export function forwardedNames(spec: LaunchSpec, env: Environment): string[] {
  return Object.keys(env)
    .filter((name) => env[name] !== undefined && (FORWARDED.test(name) || Object.hasOwn(spec.env ?? {}, name)))
    .filter((name) => !SECRET.test(name))
    .sort();
}
