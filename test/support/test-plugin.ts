/** The plug-in of test/native/test_plugin.cc, which holds what only tests need of the core. */

import { buildBinary } from '../../src/setup/addon-build.js';
import { binaryName, digestOf, variantOf } from '../../src/setup/variant.js';

const SOURCES = [
  '../test/native/test_plugin.cc',
  ...['commands/objects.cc', 'commands/value.cc', 'forks.cc'],
  ...['crypto/gcm.cc', 'crypto/ipsec_mb.cc', 'crypto/libcrypto.cc'],
];

/** The path of the plug-in, which is built first if need be. */
export const TEST_PLUGIN: string = await buildBinary(
  `test-${digestOf(binaryName('library', variantOf())).slice(0, 8)}/plugin.so`,
  { sources: SOURCES, exports: 'api/exports.map' },
);

/** Gives the engine a rail whose wire is the test. `takeSent` empties it, and `deliver` feeds it. */
export function addMemoryRail(core, engine) {
  const plugin = core.loadPlugin(TEST_PLUGIN);
  const { wire, rail } = plugin.makeRail();
  engine.addPluginRail('memory', { plugin: plugin.plugin, rail });
  return {
    takeSent: (): { to: number; bytes: Uint8Array }[] => wire.takeSent(),
    deliver(from: number, bytes: Uint8Array): void {
      wire.deliver(from, bytes);
      // This makes the engine look at its rails.
      engine.takePings();
    },
  };
}
