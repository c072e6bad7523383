/**
 * Authenticated links between processes, with the ports and addresses that they need. Nothing here needs a world, so
 * it loads quickly in threads and processes that only pass messages. None of it is public.
 */

export { describePlace, formatAddress, isLoopback, listeningAddress, type RendezvousAddress } from './address.js';
export { listDevices, ownAddresses } from './devices.js';
export { dialAny } from './dial-any.js';
export { failedWith, STALLED } from './dial-failure.js';
export { answerEnquiry, findJobAt, type Greeting, greetingOf, OtherVersion } from './enquiry.js';
export type { Link } from './link.js';
export { machineName } from './machine.js';
export { listen, listenOnFirstFree, type Port } from './port.js';
export { acceptLinks, PURPOSES } from './tls.js';
