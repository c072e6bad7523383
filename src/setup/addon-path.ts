/** Finds the core and the plug-ins, and has those that are not bundled built on first use. */

import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { SealringError } from '../common/errors.js';
import { findPrebuilt } from './prebuilt.js';
import { canBuild } from './system-packages.js';
import { binaryName, type Part, type Plugin, variantOf } from './variant.js';
import { findBuilt, PACKAGE_ROOT } from './workspace.js';

/** The part that the environment asks for, built first if need be. One that exists needs no compiler. */
export function locatePart(part: Part, env: NodeJS.ProcessEnv = process.env): string {
  const variant = variantOf(env);
  if (variant.without.includes(part)) {
    throw new SealringError('ERR_CONFIG', `this job needs ${part.toUpperCase()}, which SEALRING_WITHOUT leaves out`);
  }
  const name = binaryName(part, variant);
  const ready = findPrebuilt(part, variant).path || findBuilt(name);
  if (ready) return ready;
  const build = spawnSync(process.execPath, [join(PACKAGE_ROOT, 'dist/setup/first-use.js'), part], {
    encoding: 'utf8',
    // The user's preloads might themselves import this package.
    env: { ...env, NODE_OPTIONS: undefined },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const built = findBuilt(name);
  if (built) return built;
  throw new SealringError('ERR_CONFIG', build.stdout?.trim() || `cannot build ${name}; run \`sealring setup\``);
}

/** Whether a plug-in is wanted, and either built or possible to build. */
export function canUsePlugin(plugin: Plugin, env: NodeJS.ProcessEnv = process.env): boolean {
  const variant = variantOf(env);
  if (variant.without.includes(plugin)) return false;
  return findBuilt(binaryName(plugin, variant)) !== undefined || canBuild(plugin, env);
}

/** Builds what a job's ranks will load, so that a missing compiler is one message and not one for each rank. */
export function locateAddon(env: NodeJS.ProcessEnv = process.env): string {
  return locatePart('core', env);
}
