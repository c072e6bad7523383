import type { Communicator, InitOptions } from './api.js';
import { LaneCommunicator } from './communicator.js';
import { Timeline } from './timeline/timeline.js';
import { resolveSettings, type Settings } from './world/settings.js';
import { startWorld, WORLD_ID } from './world/start.js';

const worlds = new Map<string, LaneCommunicator>();
/** Worlds start one after another, in the same order on every rank. */
let previous: Promise<unknown> = Promise.resolve();

async function open(settings: Settings): Promise<Communicator> {
  const key = JSON.stringify(settings);
  const known = worlds.get(key);
  if (known && !known.isClosed) return known;
  const { runtime, group, lanes, departure } = await startWorld(settings);
  const timeline = await Timeline.open(runtime, group, WORLD_ID).catch(async (error) => {
    await departure.leave();
    throw error;
  });
  const world = new LaneCommunicator(runtime, group, lanes, WORLD_ID, timeline, async () => {
    await timeline?.close();
    await departure.leave();
  });
  timeline?.closeAtExit(() => world.closeLanes());
  worlds.set(key, world);
  if (world.rank === 0) {
    const { hosts, cipher, cipherLibrary, rails } = world.info;
    const over = rails.length > 0 ? `, over ${rails.join(', ')}` : '';
    runtime.log.write(
      'info',
      `${world.size} ranks on ${hosts.length} hosts, cipher ${cipher} from ${cipherLibrary}${over}`,
    );
  }
  return world;
}

/**
 * Joins the job that started this process; plain `node` gives a world of one.
 * The same options give the same world again, and other options a separate one.
 */
export async function init(options?: InitOptions): Promise<Communicator> {
  const settings = resolveSettings(options);
  const world = previous.then(() => open(settings));
  previous = world.catch(() => undefined);
  return world;
}
