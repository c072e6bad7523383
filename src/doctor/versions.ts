/** Compares a host's software with that of the host which the job is started from. */

import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { quote } from 'shlex';
import { PROTOCOL_VERSION } from '../backend/security/handshake.js';
import { PACKAGE_ROOT } from '../setup/workspace.js';
import { type Finding, ok, problem, warning } from './findings.js';

export interface Versions {
  node: string;
  /** Both are absent where Sealring is not installed. */
  sealring?: string;
  protocol?: number;
}

const OLDEST_NODE = 'v20.19';

export function ownVersions(): Versions {
  const { version } = createRequire(import.meta.url)('../../package.json');
  return { node: process.version, sealring: version, protocol: PROTOCOL_VERSION };
}

/** The command that puts a folder at the same path on another host. */
export const copyCommand = (folder: string, host: string): string =>
  `rsync -aR ${quote(resolve(folder))} ${quote(`${host}:/`)}`;

export function compareVersions(host: string, { node, sealring, protocol }: Versions, own: Versions): Finding {
  // A project's node_modules holds Sealring's dependencies too.
  const remedy = `run \`${copyCommand(PACKAGE_ROOT.replace(/(?<=\/node_modules)\/.*/, ''), host)}\``;
  if (!protocol) return problem('versions', `Sealring is not installed in ${PACKAGE_ROOT}`, remedy);
  const text = `Sealring ${sealring}, protocol ${protocol}, Node ${node}`;
  if (protocol !== own.protocol) return problem('versions', `${text}, but the job speaks ${own.protocol}`, remedy);
  if (node.localeCompare(OLDEST_NODE, 'en', { numeric: true }) < 0) {
    return problem('versions', `${text}, but Sealring needs ${OLDEST_NODE}`, `install Node ${own.node} there`);
  }
  if (sealring !== own.sealring) return warning('versions', `${text}, but the job has ${own.sealring}`, remedy);
  if (node.split('.')[0] === own.node.split('.')[0]) return ok('versions', text);
  const risk = "so your script's own arithmetic may differ";
  return warning('versions', `${text}, but the job has ${own.node}, ${risk}`, `install Node ${own.node} there`);
}
