import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { SealringError } from '../common/errors.js';
import { variantOf } from './variant.js';
import { findBuilt, PACKAGE_ROOT } from './workspace.js';

/** The addon that the environment asks for, built first if need be. One that exists needs no compiler. */
export function locateAddon(env: NodeJS.ProcessEnv = process.env): string {
  const { addonName } = variantOf(env);
  const ready = findBuilt(addonName);
  if (ready) return ready;
  const build = spawnSync(process.execPath, [join(PACKAGE_ROOT, 'dist/setup/first-use.js')], {
    encoding: 'utf8',
    // The user's preloads might themselves import this package.
    env: { ...env, NODE_OPTIONS: undefined },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const built = findBuilt(addonName);
  if (built) return built;
  throw new SealringError('ERR_CONFIG', build.stdout?.trim() || 'cannot build the addon; run `sealring setup`');
}
