import { Log } from '../common/log.js';
import type { Communicator, InitOptions } from './api.js';
import { LaneCommunicator } from './communicator.js';
import { localCore } from './core/binding.js';
import type { Core } from './core/core.js';
import { Timeline } from './timeline/timeline.js';
import type { Bootstrap } from './transport/bootstrap.js';
import { openBootstrap } from './transport/open-bootstrap.js';
import { Presence, tidyUpAtExit } from './world/leave.js';
import { endProcessOneOnSignals } from './world/process-one.js';
import { resolveSettings, type Settings } from './world/settings.js';
import { startWorld, WORLD_ID } from './world/start.js';

export interface OpenedWorld {
  readonly world: Communicator;
  /** Fails this rank's calls with `ERR_PEER_LOST` and frees the world, waiting for no other rank. */
  abandon(reason: string): Promise<void>;
}

const worlds = new Map<string, LaneCommunicator>();
/** A rank's worlds start one after another, in the same order on every rank. One process may be several ranks. */
const latestStart = new Map<string, Promise<unknown>>();

async function assemble(core: Core, bootstrap: Bootstrap, settings: Settings): Promise<[LaneCommunicator, Presence]> {
  const { runtime, group, lanes } = await startWorld(core, bootstrap, settings);
  const presence = new Presence(runtime);
  const timeline = await Timeline.open(runtime, group, WORLD_ID, lanes.mailbox).catch(async (error) => {
    await presence.leave();
    throw error;
  });
  const world = new LaneCommunicator(runtime, group, lanes, WORLD_ID, async () => {
    try {
      await timeline?.close();
    } finally {
      await presence.leave();
    }
  });
  timeline?.closeAtExit();
  if (world.rank === 0) {
    const { hosts, cipher, cipherLibrary, rails } = world.info;
    const over = rails.length > 0 ? `, over ${rails.join(', ')}` : '';
    runtime.log.write(
      'info',
      `${world.size} ranks on ${hosts.length} hosts, cipher ${cipher} from ${cipherLibrary}${over}`,
    );
  }
  return [world, presence];
}

/** Starts a world that the process leaves when it exits. Without a bootstrap, the settings and the launcher choose one. */
export async function joinJob(core: Core, settings: Settings, given?: Bootstrap): Promise<LaneCommunicator> {
  const bootstrap = given ?? (await openBootstrap(core, settings, !new Log(settings.logLevel).shows('warn')));
  tidyUpAtExit(bootstrap);
  const [world, presence] = await assemble(core, bootstrap, settings);
  presence.leaveAtExit();
  return world;
}

async function open(settings: Settings): Promise<Communicator> {
  const key = JSON.stringify(settings);
  const known = worlds.get(key);
  if (known && !known.isClosed) return known;
  const world = await joinJob(localCore(), settings);
  worlds.set(key, world);
  return world;
}

/** Starts a world over the caller's own bootstrap. The caller ends it too: nothing waits for its ranks at exit. */
export async function openWorld(bootstrap: Bootstrap, options?: InitOptions): Promise<OpenedWorld> {
  endProcessOneOnSignals();
  const [world, presence] = await assemble(localCore(), bootstrap, { ...resolveSettings(options), ...bootstrap.job });
  return {
    world,
    async abandon(reason) {
      presence.giveUp(reason);
      await world.close().catch(() => {});
      presence.abandon();
    },
  };
}

/**
 * Joins the job that started this process; plain `node` gives a world of one.
 * The same options give the same world again, and other options a separate one.
 */
export async function init(options?: InitOptions): Promise<Communicator> {
  const settings = resolveSettings(options);
  endProcessOneOnSignals();
  const seat = JSON.stringify([settings.rendezvous, settings.rank]);
  const world = Promise.resolve(latestStart.get(seat)).then(() => open(settings));
  latestStart.set(
    seat,
    world.catch(() => undefined),
  );
  return world;
}
