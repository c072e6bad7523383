/** Joins the hosts of an emulated cluster by WireGuard, as a user who needs encryption under MPI would. */

import { execFile } from 'node:child_process';
import { generateKeyPairSync, type KeyObject } from 'node:crypto';
import { promisify } from 'node:util';
import { SealringError } from '../../backend/index.js';
import { type Cluster, libexec } from '../../launch/index.js';
import { ranksOfEachHost, type Testbed } from '../testbed.js';

/** The interface that libexec/peers/wireguard.sh makes on each host. */
export const TUNNEL = 'wg0';

/** WireGuard wants only the key's raw 32 bytes, which are the last bytes of its DER form. */
const bare = (key: KeyObject, type: 'pkcs8' | 'spki'): string =>
  key.export({ type, format: 'der' }).subarray(-32).toString('base64');

/** Runs `job` with the tunnel up, and fails unless at least `bytes` went into it on the first host. */
export async function throughWireGuard<T>(
  cluster: Cluster,
  testbed: Testbed,
  bytes: number,
  job: () => Promise<T>,
): Promise<T> {
  const run = async (host: number, command: string[], env = {}): Promise<string> => {
    const [program, ...args] = cluster.on(host, command);
    const options = { env: { ...process.env, ...cluster.env, ...env }, timeout: 30_000 };
    return (await promisify(execFile)(program, args, options)).stdout;
  };
  const keys = ranksOfEachHost(testbed).map(() => generateKeyPairSync('x25519'));
  const publicKeys = keys.map(({ publicKey }) => bare(publicKey, 'spki'));
  for (const [host, { privateKey }] of keys.entries()) {
    const script = ['bash', '--norc', libexec('peers/wireguard.sh'), String(host), testbed.tcp ?? ''];
    await run(host, [...script, ...publicKeys], { PRIVATE_KEY: bare(privateKey, 'pkcs8') });
  }
  const result = await job();
  const sent = Number(await run(0, ['cat', `/sys/class/net/${TUNNEL}/statistics/tx_bytes`]));
  if (sent >= bytes) return result;
  throw new SealringError('ERR_INTEGRITY', `MPI went round the WireGuard tunnel, which carried only ${sent} bytes`);
}
