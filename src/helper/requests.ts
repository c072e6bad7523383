/** What a client's core may ask of its helper. Each public method is a request, and its result is the answer. */

import type { Communicator, InitOptions } from '../backend/api.js';
import type { LaneCommunicator } from '../backend/communicator.js';
import type { Core } from '../backend/core/core.js';
import { joinJob } from '../backend/init.js';
import { defaultKeyPath, readJobSecret } from '../backend/security/key-file.js';
import { resolveSettings, type Settings } from '../backend/world/settings.js';
import { SealringError } from '../common/errors.js';
import { ClientBootstrap, type Round } from './client-bootstrap.js';
import { type CallKind, planCall, type ShelfEntry } from './client-calls.js';

interface Start {
  /** As JSON. */
  options: string;
  /** The client's, as NAME=VALUE. */
  variables: string[];
  folder: string;
  /** Set if the client carries the handshake. */
  seat?: [rank: number, size: number];
}

/** What the constructor in native/api/client/communicator.cc reads. */
interface Opened {
  number: number;
  engine: number;
  lane: bigint;
  mailbox: number;
  rank: number;
  hostOf: readonly number[];
}

type Progress = Opened | (Round & { start: number });

function adoptSurroundings({ variables, folder }: Start): void {
  const current = new Map(variables.map((text) => text.split(/=(.*)/s, 2) as [string, string]));
  // The claim on this rank is the helper's own.
  for (const name of Object.keys(process.env))
    if (!current.has(name) && name !== 'SEALRING_RANK_PID') delete process.env[name];
  for (const [name, value] of current) process.env[name] = value;
  if (folder) process.chdir(folder);
}

/** Ranks of one host need no key, unless the client sets `needsKey` because strangers can write to its exchange. */
function settingsOf({ needsKey, ...options }: InitOptions & { needsKey?: boolean }): Settings {
  const settings = resolveSettings(options);
  if (needsKey && settings.cipher !== 'none') readJobSecret(settings, 'a job that meets through a store').fill(0);
  return needsKey ? { ...settings, keyFile: settings.keyFile ?? defaultKeyPath() } : settings;
}

export class Requests {
  readonly #communicators = new Map<number, LaneCommunicator>();
  readonly #starts = new Map<number, { bootstrap: ClientBootstrap; opened: Promise<Opened> }>();
  #last = 0;

  constructor(private readonly core: Core) {}

  async init(start: Start): Promise<Progress> {
    adoptSurroundings(start);
    if (this.core.facts.pid === 1) this.core.commands.endProcessOneOnSignals();
    const settings = settingsOf(JSON.parse(start.options));
    if (!start.seat) return this.#add(await joinJob(this.core, settings));
    const bootstrap = new ClientBootstrap(...start.seat);
    const round = bootstrap.nextRound();
    const number = ++this.#last;
    const opened = joinJob(this.core, settings, bootstrap)
      .then((world) => this.#add(world))
      .finally(() => this.#starts.delete(number));
    this.#starts.set(number, { bootstrap, opened });
    return Promise.race([opened, round.then((next) => ({ ...next, start: number }))]);
  }

  /** The client has carried a round of `start`. */
  async exchanged(start: number, status: number, parts: Uint8Array[]): Promise<Progress> {
    const pending = this.#starts.get(start);
    if (!pending) throw new RangeError('that start has ended');
    const round = pending.bootstrap.nextRound();
    pending.bootstrap.deliver(status, parts);
    return Promise.race([pending.opened, round.then((next) => ({ ...next, start }))]);
  }

  plan(communicator: number, kind: CallKind, longest: number): ShelfEntry {
    const { lanes, size } = this.#find(communicator);
    return planCall(lanes.ordered.recipes, size, kind, longest);
  }

  async split(parent: number, [color, key]: [number, number]): Promise<Opened> {
    return this.#add(await this.#find(parent).split(color, key));
  }

  async group(parent: number, [ranks, name]: [number[], string]): Promise<Opened> {
    return this.#add(await this.#find(parent).labelledGroup(ranks, name));
  }

  describe(communicator: number, subject: string): string {
    const found = this.#find(communicator);
    if (subject === 'verdict') return JSON.stringify(found.diagnose());
    if (subject !== 'info' && subject !== 'stats')
      throw new RangeError(`subject must be info, stats or verdict, not ${subject}`);
    return JSON.stringify(subject === 'info' ? found.info : found.stats());
  }

  async close(communicator: number): Promise<void> {
    try {
      await this.#find(communicator).close();
    } finally {
      // Its descendants have closed with it.
      for (const [number, each] of this.#communicators) if (each.isClosed) this.#communicators.delete(number);
    }
  }

  #add(opened: Communicator): Opened {
    const communicator = opened as LaneCommunicator;
    const { runtime, lanes, rank, info } = communicator;
    this.#communicators.set(++this.#last, communicator);
    return {
      number: this.#last,
      engine: runtime.engine.handle,
      lane: lanes.ordered.id,
      mailbox: lanes.mailbox.handle,
      rank,
      hostOf: info.hostOf,
    };
  }

  #find(number: number): LaneCommunicator {
    const communicator = this.#communicators.get(number);
    if (!communicator) throw new SealringError('ERR_CLOSED', 'this communicator is closed');
    return communicator;
  }
}
