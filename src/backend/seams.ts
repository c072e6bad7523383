/** What elastic training and the launchers build on, beyond the public API. It is not released. */

export { type OpenedWorld, openWorld } from './init.js';
export { readJobSecret } from './security/key-file.js';
export { type Bootstrap, machineName } from './transport/bootstrap.js';
export { ownAddresses } from './transport/devices.js';
export {
  formatAddress,
  listeningAddress,
  parseAddress,
  type RendezvousAddress,
} from './transport/rendezvous/address.js';
export type { Link } from './transport/rendezvous/link.js';
export { acceptLinks, dialLink } from './transport/rendezvous/tls.js';
export { listen, type Port } from './transport/tcp/port.js';
export { resolveSettings, type Settings } from './world/settings.js';
