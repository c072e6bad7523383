/** The seams that need no world. They load quickly, for threads and processes that only pass messages. */

export { machineName } from './transport/bootstrap.js';
export { ownAddresses } from './transport/devices.js';
export { formatAddress, listeningAddress, type RendezvousAddress } from './transport/rendezvous/address.js';
export type { Link } from './transport/rendezvous/link.js';
export { acceptLinks, dialLink } from './transport/rendezvous/tls.js';
export { listen, type Port } from './transport/tcp/port.js';
