export { coresOfEachRank } from './cores.js';
export { type Cluster, EmulationUnavailable, startCluster } from './emulate/cluster.js';
export { delayInMicroseconds, railRates } from './emulate/links.js';
export { fillSlots, parseHostList, parseLayout, readHostFile, spread } from './hosts.js';
export { interruptible } from './interruption.js';
export { describeLaunch, launch } from './launch.js';
export { findMpi, type Mpi } from './mpi/find.js';
export { type Environment, findProgram, libexec } from './programs.js';
export type { CongestionControl, Emulation, LauncherName, LaunchResult, LaunchSpec, Placement } from './spec.js';
