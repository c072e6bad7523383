/** What elastic training builds on, beyond the public API. It is not released, and nor is links.ts. */

export { type OpenedWorld, openWorld } from './init.js';
export { readJobSecret } from './security/key-file.js';
export type { Bootstrap } from './transport/bootstrap.js';
export { resolveSettings, type Settings } from './world/settings.js';
