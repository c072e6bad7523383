/** The public methods of a communicator, each a line or two over a lane. */

import { SealringError } from '../common/errors.js';
import type {
  AllgatherOptions,
  AllreduceOptions,
  AlltoallOptions,
  AlltoallResult,
  Communicator,
  Gate,
  Grouped,
  Named,
  Output,
  ParameterArrays,
  ReductionOptions,
  RootOptions,
  Sparse,
  SparseOptions,
  Stats,
  TypedArray,
  WorldInfo,
} from './api.js';
import { checkOptions, NO_OPTIONS, unnamed } from './calls/arguments.js';
import * as collectives from './calls/collectives.js';
import { allgatherObject, broadcastObject } from './calls/objects.js';
import type { Group } from './calls/recipes.js';
import type { Round } from './calls/round.js';
import { sparseAllreduce } from './calls/sparse.js';
import type { Lane } from './engine/lane.js';
import { Messages, message } from './messages/messages.js';
import { groupOf, runGroup, startGroup } from './named/groups.js';
import { Joiner } from './named/joiner.js';
import { Negotiator } from './named/negotiator.js';
import { Packer } from './named/packer.js';
import { broadcastParameters } from './named/parameters.js';
import { loadAddon } from './native/addon.js';
import type { Timeline } from './timeline/timeline.js';
import type { Lanes } from './world/open-lanes.js';
import { type Runtime, readStats } from './world/runtime.js';
import { Splitter } from './world/split.js';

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
  private readonly packer: Packer;
  private readonly negotiator: Negotiator;
  private readonly joiner: Joiner;
  private readonly splitter: Splitter;
  private readonly children = new Set<Promise<Communicator>>();
  private joining: Promise<number> | undefined;
  private closing: Promise<void> | undefined;
  private lastStats: Stats | undefined;

  /** `afterClose` ends what this communicator owns beyond its lanes. */
  constructor(
    readonly runtime: Runtime,
    private readonly group: Group,
    private readonly lanes: Lanes,
    id: bigint,
    private readonly timeline: Timeline | undefined,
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
    const { vectorInstructions } = loadAddon();
    const { cipher, railPolicy, fusionThreshold, logLevel } = runtime.settings;
    this.info = {
      ...{
        cipher,
        railPolicy,
        fusionThreshold,
        logLevel,
        bootstrap: runtime.bootstrap.kind,
        mpi: runtime.bootstrap.library ?? 'none',
        vectorInstructions,
        cipherLibrary: runtime.cipherLibrary,
      },
      hosts: topology.hosts.map(([first]) => runtime.hostNames[runtime.topology.hostOf[worldRanks[first]]]),
      hostOf: topology.hostOf,
      rails: runtime.rails.inUse.map(({ name }) => name),
      sharedMemoryBytes: lanes.sharedMemoryBytes,
    };
    this.messages = new Messages(runtime, group, id);
    this.packer = new Packer(runtime.settings);
    this.negotiator = new Negotiator(runtime, this, lanes.named, this.packer, timeline);
    this.joiner = new Joiner(runtime, group, id, lanes.ordered, this.negotiator);
    this.splitter = new Splitter(runtime, group, id);
  }

  get isClosed(): boolean {
    return this.closing !== undefined;
  }

  async allreduce<T extends TypedArray>(
    data: T,
    options: AllreduceOptions<T> & { after?: Gate } & Named = NO_OPTIONS,
  ): Promise<T> {
    return this.start(collectives.allreduce(this, data, options), options, options.after);
  }

  allreduceSync<T extends TypedArray>(data: T, options: AllreduceOptions<T> = NO_OPTIONS): T {
    return this.ordered.run(collectives.allreduce(this, data, unnamed(options)));
  }

  async allgather<T extends TypedArray>(data: T, options: AllgatherOptions<T> & Named = NO_OPTIONS): Promise<T> {
    return this.start(collectives.allgather(this, data, options), options);
  }

  allgatherSync<T extends TypedArray>(data: T, options: AllgatherOptions<T> = NO_OPTIONS): T {
    return this.ordered.run(collectives.allgather(this, data, unnamed(options)));
  }

  async broadcast<T extends TypedArray>(data: T, options: RootOptions & Named = NO_OPTIONS): Promise<T> {
    return this.start(collectives.broadcast(this, data, options), options);
  }

  broadcastSync<T extends TypedArray>(data: T, options: RootOptions = NO_OPTIONS): T {
    return this.ordered.run(collectives.broadcast(this, data, unnamed(options)));
  }

  async reduceScatter<T extends TypedArray>(data: T, options: Reducing<T> & Named = NO_OPTIONS): Promise<T> {
    return this.start(collectives.reduceScatter(this, data, options), options);
  }

  reduceScatterSync<T extends TypedArray>(data: T, options: Reducing<T> = NO_OPTIONS): T {
    return this.ordered.run(collectives.reduceScatter(this, data, unnamed(options)));
  }

  async alltoall<T extends TypedArray>(
    data: T,
    options: AlltoallOptions & Output<T> & Named = NO_OPTIONS,
  ): Promise<AlltoallResult<T>> {
    return this.start(collectives.alltoall(this, data, options), options);
  }

  alltoallSync<T extends TypedArray>(data: T, options: AlltoallOptions & Output<T> = NO_OPTIONS): AlltoallResult<T> {
    return this.ordered.run(collectives.alltoall(this, data, unnamed(options)));
  }

  async reduce<T extends TypedArray>(data: T, options: Reducing<T> & RootOptions & Named = NO_OPTIONS): Promise<T> {
    return this.start(collectives.reduce(this, data, options), options);
  }

  reduceSync<T extends TypedArray>(data: T, options: Reducing<T> & RootOptions = NO_OPTIONS): T {
    return this.ordered.run(collectives.reduce(this, data, unnamed(options)));
  }

  async gather<T extends TypedArray>(data: T, options: Rooted<T> & Named = NO_OPTIONS): Promise<T> {
    return this.start(collectives.gather(this, data, options), options);
  }

  gatherSync<T extends TypedArray>(data: T, options: Rooted<T> = NO_OPTIONS): T {
    return this.ordered.run(collectives.gather(this, data, unnamed(options)));
  }

  async scatter<T extends TypedArray>(data: T, options: Rooted<T> & Named = NO_OPTIONS): Promise<T> {
    return this.start(collectives.scatter(this, data, options), options);
  }

  scatterSync<T extends TypedArray>(data: T, options: Rooted<T> = NO_OPTIONS): T {
    return this.ordered.run(collectives.scatter(this, data, unnamed(options)));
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

  async groupedAllreduce<T extends TypedArray>(
    arrays: readonly T[],
    options: Grouped<AllreduceOptions<T>, readonly T[]> & Named = NO_OPTIONS,
  ): Promise<T[]> {
    return this.startGroup(groupOf(this, collectives.allreduce<T>, arrays, options), options);
  }

  groupedAllreduceSync<T extends TypedArray>(
    arrays: readonly T[],
    options: Grouped<AllreduceOptions<T>, readonly T[]> = NO_OPTIONS,
  ): T[] {
    return runGroup(this.ordered, this.packer, groupOf(this, collectives.allreduce<T>, arrays, unnamed(options)));
  }

  async groupedAllgather<T extends TypedArray>(
    arrays: readonly T[],
    options: Grouped<AllgatherOptions<T>, readonly T[]> & Named = NO_OPTIONS,
  ): Promise<T[]> {
    return this.startGroup(groupOf(this, collectives.allgather<T>, arrays, options), options);
  }

  groupedAllgatherSync<T extends TypedArray>(
    arrays: readonly T[],
    options: Grouped<AllgatherOptions<T>, readonly T[]> = NO_OPTIONS,
  ): T[] {
    return runGroup(this.ordered, this.packer, groupOf(this, collectives.allgather<T>, arrays, unnamed(options)));
  }

  async groupedReduceScatter<T extends TypedArray>(
    arrays: readonly T[],
    options: Grouped<Reducing<T>, readonly T[]> & Named = NO_OPTIONS,
  ): Promise<T[]> {
    return this.startGroup(groupOf(this, collectives.reduceScatter<T>, arrays, options), options);
  }

  groupedReduceScatterSync<T extends TypedArray>(
    arrays: readonly T[],
    options: Grouped<Reducing<T>, readonly T[]> = NO_OPTIONS,
  ): T[] {
    return runGroup(this.ordered, this.packer, groupOf(this, collectives.reduceScatter<T>, arrays, unnamed(options)));
  }

  async sparseAllreduce<S extends Sparse>(rows: S, options: SparseOptions & Named = NO_OPTIONS): Promise<S> {
    return this.start(sparseAllreduce(this, rows, options), options);
  }

  sparseAllreduceSync<S extends Sparse>(rows: S, options: SparseOptions = NO_OPTIONS): S {
    return this.ordered.run(sparseAllreduce(this, rows, unnamed(options)));
  }

  async broadcastObject<V>(value: V, options: RootOptions & Named = NO_OPTIONS): Promise<V> {
    return this.start(broadcastObject(this, value, options), options);
  }

  broadcastObjectSync<V>(value: V, options: RootOptions = NO_OPTIONS): V {
    return this.ordered.run(broadcastObject(this, value, unnamed(options)));
  }

  async allgatherObject<V>(value: V, options: Named = NO_OPTIONS): Promise<V[]> {
    checkOptions(options);
    return this.start(allgatherObject(this, value), options);
  }

  allgatherObjectSync<V>(value: V, options: object = NO_OPTIONS): V[] {
    unnamed(options);
    return this.ordered.run(allgatherObject(this, value));
  }

  async broadcastParameters(parameters: ParameterArrays, options: RootOptions = NO_OPTIONS): Promise<void> {
    await this.ordered.start(broadcastParameters(this, this.packer, parameters, options));
  }

  broadcastParametersSync(parameters: ParameterArrays, options: RootOptions = NO_OPTIONS): void {
    this.ordered.run(broadcastParameters(this, this.packer, parameters, unnamed(options)));
  }

  async join(): Promise<number> {
    this.checkOpen();
    this.joining = this.joiner.join().finally(() => {
      this.joining = undefined;
    });
    return this.joining;
  }

  async split(color: number, key: number = this.rank): Promise<Communicator> {
    const child = this.splitter.split(this.ordered, color, key).then(({ group, lanes, id }) => {
      const forget = async (): Promise<void> => void this.children.delete(child);
      return new LaneCommunicator(this.runtime, group, lanes, id, this.timeline, forget);
    });
    this.children.add(child);
    return child;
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

  /** Tells peers that still call that this rank is gone, without waiting for anything. */
  closeLanes(): void {
    for (const part of [this.lanes.ordered, this.lanes.named, this.messages, this.joiner]) part.close();
  }

  private async finish(): Promise<void> {
    // Their failures are reported to those who asked.
    await Promise.allSettled([this.joining, ...[...this.children].map(async (child) => (await child).close())]);
    for (const part of [this.negotiator, this.lanes.ordered, this.lanes.named, this.messages]) await part.idle();
    this.lastStats = this.stats();
    this.closeLanes();
    await this.afterClose();
  }

  private start<Result>(round: Round<Result>, { name }: Named, gate?: Gate): Promise<Result> {
    if (name === undefined) return this.ordered.start(round, gate);
    if (gate) throw new TypeError('a call takes a name or a gate, not both');
    this.checkOpen();
    return this.negotiator.submit(name, round);
  }

  private startGroup<T>(rounds: Round<T>[], { name }: Named): Promise<T[]> {
    if (name === undefined) return startGroup(this.ordered, this.packer, rounds);
    this.checkOpen();
    return this.negotiator.submitGroup(name, rounds);
  }

  private checkOpen(): void {
    if (this.closing) throw new SealringError('ERR_CLOSED', 'this communicator is closed');
    if (this.joining) throw new SealringError('ERR_INPUT', 'this rank has joined; await join() before the next call');
  }

  private get ordered(): Lane {
    this.checkOpen();
    return this.lanes.ordered;
  }
}
