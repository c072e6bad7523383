/** The public methods of a communicator, each a line or two over a lane. */

import type {
  AllgatherOptions,
  AllreduceOptions,
  AlltoallOptions,
  AlltoallResult,
  Communicator,
  Gate,
  Output,
  ReductionOptions,
  RootOptions,
  Stats,
  TypedArray,
  WorldInfo,
} from './api.js';
import { NO_OPTIONS } from './calls/arguments.js';
import * as collectives from './calls/collectives.js';
import type { Group } from './calls/recipes.js';
import { SealringError } from './errors.js';
import { buildInfo } from './native/build-info.js';
import { allgatherObject, broadcastObject, unpack } from './objects.js';
import type { Lane } from './runtime/lane.js';
import { Messages, message } from './runtime/messages.js';
import type { Lanes } from './runtime/open-lanes.js';
import { type Runtime, readStats } from './runtime/runtime.js';

type Reducing<T> = ReductionOptions & Output<T>;
type Rooted<T> = RootOptions & Output<T>;

export class LaneCommunicator implements Communicator {
  readonly rank: number;
  readonly size: number;
  readonly localRank: number;
  readonly localSize: number;
  readonly crossRank: number;
  readonly crossSize: number;
  readonly info: WorldInfo;

  private readonly messages: Messages;
  private closing: Promise<void> | undefined;
  private lastStats: Stats | undefined;

  /** `afterClose` ends what this communicator owns beyond its lanes. */
  constructor(
    readonly runtime: Runtime,
    private readonly group: Group,
    private readonly lanes: Lanes,
    id: bigint,
    private readonly afterClose: () => Promise<void>,
  ) {
    const { rank, topology, worldRanks } = group;
    this.rank = rank;
    this.size = topology.size;
    this.localRank = topology.localRankOf[rank];
    this.localSize = topology.neighbours(rank).length;
    // As in Horovod: among the ranks that have this local rank, one on each host that is large enough.
    const across = topology.hosts.map((ranks) => ranks[this.localRank]).filter((peer) => peer !== undefined);
    this.crossRank = across.indexOf(rank);
    this.crossSize = across.length;
    const { mpi, vectorInstructions } = buildInfo();
    const { cipher, railPolicy, fusionThreshold } = runtime.settings;
    this.info = {
      ...{ cipher, railPolicy, fusionThreshold, mpi, vectorInstructions, cipherLibrary: runtime.cipherLibrary },
      hosts: topology.hosts.map(([first]) => runtime.hostNames[runtime.topology.hostOf[worldRanks[first]]]),
      hostOf: topology.hostOf,
      rails: runtime.rails.inUse.map(({ name }) => name),
      sharedMemoryBytes: lanes.sharedMemoryBytes,
    };
    this.messages = new Messages(runtime, group, id);
  }

  get isClosed(): boolean {
    return this.closing !== undefined;
  }

  async allreduce<T extends TypedArray>(
    data: T,
    options: AllreduceOptions<T> & { after?: Gate } = NO_OPTIONS,
  ): Promise<T> {
    return this.ordered.start(collectives.allreduce(data, options), options.after);
  }

  allreduceSync<T extends TypedArray>(data: T, options: AllreduceOptions<T> = NO_OPTIONS): T {
    return this.ordered.run(collectives.allreduce(data, options));
  }

  async allgather<T extends TypedArray>(data: T, options: AllgatherOptions<T> = NO_OPTIONS): Promise<T> {
    return this.ordered.start(collectives.allgather(this, data, options));
  }

  allgatherSync<T extends TypedArray>(data: T, options: AllgatherOptions<T> = NO_OPTIONS): T {
    return this.ordered.run(collectives.allgather(this, data, options));
  }

  async broadcast<T extends TypedArray>(data: T, options: RootOptions = NO_OPTIONS): Promise<T> {
    return this.ordered.start(collectives.broadcast(this, data, options));
  }

  broadcastSync<T extends TypedArray>(data: T, options: RootOptions = NO_OPTIONS): T {
    return this.ordered.run(collectives.broadcast(this, data, options));
  }

  async reduceScatter<T extends TypedArray>(data: T, options: Reducing<T> = NO_OPTIONS): Promise<T> {
    return this.ordered.start(collectives.reduceScatter(this, data, options));
  }

  reduceScatterSync<T extends TypedArray>(data: T, options: Reducing<T> = NO_OPTIONS): T {
    return this.ordered.run(collectives.reduceScatter(this, data, options));
  }

  async alltoall<T extends TypedArray>(
    data: T,
    options: AlltoallOptions & Output<T> = NO_OPTIONS,
  ): Promise<AlltoallResult<T>> {
    return this.ordered.start(collectives.alltoall(this, data, options));
  }

  alltoallSync<T extends TypedArray>(data: T, options: AlltoallOptions & Output<T> = NO_OPTIONS): AlltoallResult<T> {
    return this.ordered.run(collectives.alltoall(this, data, options));
  }

  async reduce<T extends TypedArray>(data: T, options: Reducing<T> & RootOptions = NO_OPTIONS): Promise<T> {
    return this.ordered.start(collectives.reduce(this, data, options));
  }

  reduceSync<T extends TypedArray>(data: T, options: Reducing<T> & RootOptions = NO_OPTIONS): T {
    return this.ordered.run(collectives.reduce(this, data, options));
  }

  async gather<T extends TypedArray>(data: T, options: Rooted<T> = NO_OPTIONS): Promise<T> {
    return this.ordered.start(collectives.gather(this, data, options));
  }

  gatherSync<T extends TypedArray>(data: T, options: Rooted<T> = NO_OPTIONS): T {
    return this.ordered.run(collectives.gather(this, data, options));
  }

  async scatter<T extends TypedArray>(data: T, options: Rooted<T> = NO_OPTIONS): Promise<T> {
    return this.ordered.start(collectives.scatter(this, data, options));
  }

  scatterSync<T extends TypedArray>(data: T, options: Rooted<T> = NO_OPTIONS): T {
    return this.ordered.run(collectives.scatter(this, data, options));
  }

  async barrier(): Promise<void> {
    return this.ordered.start(collectives.BARRIER);
  }

  barrierSync(): void {
    this.ordered.run(collectives.BARRIER);
  }

  async send(data: TypedArray, to: number): Promise<void> {
    this.checkOpen();
    await this.messages.to(to).start(message(data));
  }

  sendSync(data: TypedArray, to: number): void {
    this.checkOpen();
    this.messages.to(to).run(message(data));
  }

  async recv<T extends TypedArray>(data: T, from: number): Promise<T> {
    this.checkOpen();
    return this.messages.from(from).start(message(data));
  }

  recvSync<T extends TypedArray>(data: T, from: number): T {
    this.checkOpen();
    return this.messages.from(from).run(message(data));
  }

  async broadcastObject<V>(value: V, { root = 0 }: RootOptions = NO_OPTIONS): Promise<V> {
    return unpack(await this.ordered.start(broadcastObject(this, value, root)));
  }

  async allgatherObject<V>(value: V): Promise<V[]> {
    return (await this.ordered.start(allgatherObject(this, value))).map(unpack<V>);
  }

  async broadcastParameters(
    parameters: ReadonlyMap<string, TypedArray> | Readonly<Record<string, TypedArray>>,
    options: RootOptions = NO_OPTIONS,
  ): Promise<void> {
    const entries: [string, TypedArray][] = parameters instanceof Map ? [...parameters] : Object.entries(parameters);
    entries.sort(([a], [b]) => (a < b ? -1 : 1));
    await Promise.all(entries.map(([, data]) => this.broadcast(data, options)));
  }

  algorithmFor(collective: 'allreduce' | 'allgather', bytes: number): string {
    return this.group.selector.choose(collective, bytes).name;
  }

  stats(): Stats {
    return this.lastStats ?? readStats(this.runtime);
  }

  close(): Promise<void> {
    this.closing ??= this.finish();
    return this.closing;
  }

  private async finish(): Promise<void> {
    const { ordered, named } = this.lanes;
    for (const part of [ordered, named, this.messages]) await part.idle();
    this.lastStats = this.stats();
    for (const part of [ordered, named, this.messages]) part.close();
    await this.afterClose();
  }

  private checkOpen(): void {
    if (this.closing) throw new SealringError('ERR_CLOSED', 'this communicator is closed');
  }

  private get ordered(): Lane {
    this.checkOpen();
    return this.lanes.ordered;
  }
}
