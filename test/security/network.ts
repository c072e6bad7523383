/** Engines in one process, each a host of its own, with the test as the network between them. */

import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import type { AllreduceOptions, TypedArray } from '../../src/backend/api.js';
import { allreduce } from '../../src/backend/calls/collectives.js';
import { nativeArithmetic } from '../../src/backend/calls/element-types.js';
import { compilePlan, lengthlessSettings, Recipes } from '../../src/backend/calls/recipes.js';
import type { Transfer } from '../../src/backend/calls/transfer.js';
import { localCore } from '../../src/backend/core/binding.js';
import type { EngineSettings, NativeEngine } from '../../src/backend/core/engine.js';
import { Dispatcher } from '../../src/backend/engine/dispatcher.js';
import { Lane } from '../../src/backend/engine/lane.js';
import type { Plan } from '../../src/backend/planner/plan/steps.js';
import { Topology } from '../../src/backend/planner/plan/topology.js';
import { Selector } from '../../src/backend/planner/selection/index.js';
import type { SealringError } from '../../src/common/errors.js';
import { Log } from '../../src/common/log.js';
import { addMemoryRail } from '../support/test-plugin.js';
import { FIELDS, TEST_JOB_KEY } from './segments.js';

export const SEGMENT_BYTES = 20_480;
export const [LANE, OTHER_LANE] = [5n, 7n];

export interface Letter {
  from: number;
  to: number;
  bytes: Buffer;
}

/** Gets the frames that have just been sent, perhaps none, and gives those to deliver. */
export type Carrier = (letters: Letter[]) => Letter[];
export type Outcome = SealringError | undefined;
export type NetworkOptions = Partial<EngineSettings> & { jobKey?: Uint8Array };

export class Network {
  readonly ranks: number[];
  readonly engines: (NativeEngine & ReturnType<typeof addMemoryRail>)[];
  /** All that was sent, control messages too. */
  readonly recording: Letter[] = [];
  private readonly segmentBytes: number;
  readonly dispatchers: Dispatcher[];
  private readonly lanes: Map<bigint, Lane>[];

  constructor(size: number, options: NetworkOptions = {}) {
    this.ranks = Array.from({ length: size }, (_, rank) => rank);
    const settings = {
      ...{ size, segmentBytes: SEGMENT_BYTES, cipher: 2, cipherLibrary: 0, quiet: true },
      ...{
        keyLifetimeBytes: 2 ** 36,
        keyLifetimeSegments: 2 ** 32,
        timeout: 20,
        stallWarning: 0.2,
        heartbeatTimeout: 8,
        ...options,
      },
    };
    this.segmentBytes = settings.segmentBytes;
    this.dispatchers = this.ranks.map(
      (rank) => new Dispatcher(localCore(), { ...settings, rank }, options.jobKey ?? TEST_JOB_KEY),
    );
    this.engines = this.dispatchers.map(({ engine }) => ({ ...engine, ...addMemoryRail(localCore(), engine) }));
    const topology = new Topology(this.ranks);
    const facts = { rails: 1, rdma: false, encrypted: true, machineRanks: size, cores: size };
    const group = { topology, worldRanks: this.ranks, selector: new Selector(topology, facts) };
    const windows = { segmentBytes: this.segmentBytes, sharedBytes: Number.POSITIVE_INFINITY, depth: 4 };
    this.lanes = this.engines.map((engine, rank) => {
      const open = (id: bigint): [bigint, Lane] => {
        engine.openLane(id, this.ranks, [rank]);
        const recipes = new Recipes(engine, id, { ...group, rank }, windows, new Log('silent'));
        return [id, new Lane(id, this.dispatchers[rank], recipes)];
      };
      return new Map([open(LANE), open(OTHER_LANE)]);
    });
  }

  async start<T>(rank: number, transfer: Transfer<T>, lane = LANE): Promise<T> {
    return this.lane(rank, lane).start(transfer);
  }

  lane(rank: number, id = LANE): Lane {
    return this.lanes[rank].get(id) as Lane;
  }

  /** Starts a sum in place on every rank. */
  sum(arrays: TypedArray[], options: AllreduceOptions<TypedArray> = {}, lane = LANE): Promise<unknown>[] {
    return arrays.map((data, rank) =>
      this.start(
        rank,
        allreduce({ rank, size: arrays.length }, data, { op: 'sum', algorithm: 'ring', ...options }),
        lane,
      ),
    );
  }

  /** One end of a plain transfer from rank 0 to rank 1, in one frame of `blocks` equal blocks. */
  transfer(rank: 0 | 1, data: Uint8Array, blocks = 1, lane = LANE): Promise<void> {
    return this.run(rank, this.transferRecipe(rank, data, blocks, lane), data, data);
  }

  transferRecipe(rank: 0 | 1, data: Uint8Array, blocks = 1, lane = LANE): number {
    const engine = this.engines[rank];
    const frame = { origin: 0, id: 3, blocks: Array.from({ length: blocks }, (_, block) => block) };
    const sending: Plan = [
      { kind: 'seal', frame, from: { space: 'input', base: 0 } },
      { kind: 'send', peer: 1, frames: [frame] },
    ];
    const receiving: Plan = [
      { kind: 'recv', peer: 0, frames: [frame] },
      { kind: 'open', frame, to: { space: 'output', base: 0 } },
    ];
    const { segmentBytes } = this;
    const length = data.length / blocks;
    const plan = compilePlan(engine, lane, rank === 0 ? sending : receiving, this.ranks);
    const arithmetic = nativeArithmetic('uint8', undefined, 2, false);
    return engine.prepare({
      ...lengthlessSettings({ plan, segmentBytes, sharedSlots: 0, type: 'uint8', arithmetic }),
      extents: Float64Array.from(frame.blocks.flatMap((block) => [block * length, block * length, length])),
      ...{ sliceElements: segmentBytes, slices: Math.max(1, Math.ceil(length / segmentBytes)), depth: 4 },
      ...{ description: `${data.length} bytes`, record: '' },
    });
  }

  run(rank: number, recipe: number, input: TypedArray, output: TypedArray): Promise<void> {
    return new Promise((resolve, reject) => {
      const dispatcher = this.dispatchers[rank];
      const ticket = dispatcher.issueTicket(LANE);
      const done = (error?: SealringError) => (error ? reject(error) : resolve());
      if (dispatcher.engine.start(recipe, input, output, ticket, dispatcher.patienceFor(input.byteLength))) resolve();
      else dispatcher.expect(ticket, done, [input, output]);
    });
  }

  take(): Letter[] {
    const letters = this.engines.flatMap((engine, from) =>
      engine.takeSent().map(({ to, bytes }) => ({ from, to, bytes: Buffer.from(bytes) })),
    );
    this.recording.push(...letters);
    return letters;
  }

  deliver(letters: Letter[]): void {
    for (const { from, to, bytes } of letters) this.engines[to].deliver(from, bytes);
  }

  /** Carries messages until the calls have ended, and gives each one's error. Control messages pass untouched. */
  async settle(calls: Promise<unknown>[], carry: Carrier = (letters) => letters): Promise<Outcome[]> {
    let outcomes: Outcome[] | undefined;
    Promise.allSettled(calls).then((results) => {
      outcomes = results.map((result) => (result.status === 'rejected' ? result.reason : undefined));
    });
    for (;;) {
      const letters = this.take();
      this.deliver([...carry(letters.filter(isFrame)), ...letters.filter((letter) => !isFrame(letter))]);
      if (outcomes) return outcomes;
      await (letters.length > 0 ? nextTurn() : sleep(1));
    }
  }

  close(): void {
    for (const dispatcher of this.dispatchers) dispatcher.destroy();
  }
}

export const isFrame = ({ bytes }: Letter): boolean => bytes.readBigUInt64LE(FIELDS.lane) !== 0n;

export async function withNetwork<T>(size: number, options: NetworkOptions, body: (network: Network) => Promise<T>) {
  const network = new Network(size, options);
  try {
    return await body(network);
  } finally {
    network.close();
  }
}

/** Puts something else in the place of the `nth` frame from rank 0 to rank 1. */
export function replacing(nth: number, replace: (letter: Letter) => Letter[] | Buffer): Carrier {
  let seen = 0;
  return (letters) =>
    letters.flatMap((letter) => {
      if (letter.from !== 0 || letter.to !== 1 || seen++ !== nth) return [letter];
      const replacement = replace(letter);
      return Array.isArray(replacement) ? replacement : [{ ...letter, bytes: replacement }];
    });
}
