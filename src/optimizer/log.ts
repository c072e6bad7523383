import type { Communicator } from '../backend/index.js';
import { Log } from '../common/log.js';

/** A log at the level that the world was started with. */
export function logOf(world: Pick<Communicator, 'info'>): Log {
  return new Log(world.info.logLevel);
}
