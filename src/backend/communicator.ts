/** The public methods of a communicator. Each checks its arguments and puts the call on a lane; api.ts documents them. */

import { type ErrorCode, SealringError } from '../common/errors.js';
import type {
  After,
  AllgatherOptions,
  AllreduceOptions,
  AlltoallOptions,
  AlltoallResult,
  BroadcastOptions,
  CollectiveWithChoice,
  Communicator,
  Envelope,
  Grouped,
  MessageFilter,
  Named,
  Output,
  ParameterArrays,
  ReduceOptions,
  ReduceScatterOptions,
  RootOptions,
  Sparse,
  SparseOptions,
  Stats,
  Tagged,
  TypedArray,
  Verdict,
  WorldInfo,
} from './api.js';
import { checkBlocking, NO_OPTIONS } from './calls/arguments.js';
import * as collectives from './calls/collectives.js';
import { allgatherObject, broadcastObject } from './calls/objects.js';
import { type CallName, OPTION_CHECKS } from './calls/options.js';
import { usesOf } from './calls/overlap.js';
import { type HasPlaces, inPlace, PLACE_OF, type Place } from './calls/place.js';
import type { Group } from './calls/recipes.js';
import { sparseAllreduce } from './calls/sparse.js';
import { type Member, NOTHING, type Transfer } from './calls/transfer.js';
import type { Lane, Repeat } from './engine/lane.js';
import { pin } from './engine/pin.js';
import { type RepeatOptions, Repeats } from './engine/repeats.js';
import { Messages } from './messages/messages.js';
import { arraysAmong, type Collective, callsOfGrouped, runGrouped, startGrouped } from './named/grouped-calls.js';
import { Joiner } from './named/joiner.js';
import { checkName, NamedCalls } from './named/named-calls.js';
import { type NamedCall, Negotiator } from './named/negotiator.js';
import { Packer } from './named/packer.js';
import { broadcastParameters } from './named/parameters.js';
import { COLLECTIVES_WITH_CHOICE } from './planner/algorithms/index.js';
import { evenParts } from './planner/plan/lengths.js';
import { type Child, Splitter } from './split.js';
import type { Lanes } from './world/open-lanes.js';
import { type Runtime, readStats } from './world/runtime.js';
import { diagnose } from './world/status-post.js';

type Rooted<T> = RootOptions & Output<T>;

type Placing = Named & { after?: After };
type Refusal = readonly [ErrorCode, string];

const CLOSED: Refusal = ['ERR_CLOSED', 'this communicator is closed'];
const JOINED: Refusal = ['ERR_INPUT', 'this rank has joined; await join() before the next call'];

const inEqualParts = <T extends TypedArray>(data: T, ranks: number): AlltoallResult<T> => ({
  data,
  splits: evenParts(data.length, ranks),
});

export class LaneCommunicator implements Communicator, HasPlaces {
  readonly rank: number;
  readonly size: number;
  readonly localRank: number;
  readonly localSize: number;
  readonly crossRank: number;
  readonly crossSize: number;
  readonly info: WorldInfo;

  private readonly messageCalls: Messages;
  private readonly packer: Packer;
  private readonly negotiator: Negotiator;
  private readonly named: NamedCalls;
  private readonly joiner: Joiner;
  private readonly splitter: Splitter;
  private readonly children = new Set<Promise<Communicator>>();
  private readonly repeats: Record<CollectiveWithChoice, Repeats> = {
    allreduce: new Repeats(),
    allgather: new Repeats(),
    broadcast: new Repeats(),
    reduce: new Repeats(),
    reduceScatter: new Repeats(),
    alltoall: new Repeats(),
  };
  private readonly barrierRepeat = { spec: collectives.BARRIER.spec, recipe: 0, generation: -1 };
  /** The place of a call whose options cannot be read, so that its peers may have given a name or none. */
  private readonly unknownPlace: Place = {
    skip: () => {
      this.lanes.ordered.skip();
      this.named.lostNames++;
    },
  };
  /** Why no call may be made now. */
  private refusal: Refusal | undefined;
  private joining: Promise<number> | undefined;
  private closing: Promise<void> | undefined;
  private lastStats: Stats | undefined;

  /** `afterClose` ends what this communicator owns beyond its lanes. */
  constructor(
    readonly runtime: Runtime,
    private readonly members: Group,
    readonly lanes: Lanes,
    id: bigint,
    private readonly afterClose: () => Promise<void>,
  ) {
    const { rank, topology, worldRanks } = members;
    this.rank = rank;
    this.size = topology.size;
    this.localRank = topology.localRankOf[rank];
    this.localSize = topology.neighbours(rank).length;
    // As in Horovod: among the ranks that have this local rank, one on each host that is large enough.
    const across = topology.hosts.map((ranks) => ranks[this.localRank]).filter((peer) => peer !== undefined);
    this.crossRank = across.indexOf(rank);
    this.crossSize = across.length;
    const { vectorInstructions } = runtime.core.facts;
    const { job, cipher, railPolicy, fusionThreshold, logLevel } = runtime.settings;
    this.info = {
      ...{
        job,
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
      cautions: runtime.rails.cautions,
      sharedMemoryBytes: lanes.sharedMemoryBytes,
    };
    this.messageCalls = new Messages(lanes.mailbox, this, runtime.log);
    this.packer = new Packer(runtime.settings);
    this.negotiator = new Negotiator(runtime, this, lanes.named, this.packer);
    this.named = new NamedCalls(this, this.negotiator);
    this.joiner = new Joiner(runtime, members, lanes.mailbox, lanes.ordered, this.negotiator);
    this.splitter = new Splitter(runtime, members, id, lanes.mailbox);
  }

  get isClosed(): boolean {
    return this.closing !== undefined;
  }

  allreduce<T extends TypedArray>(data: T, options: AllreduceOptions<T> & Placing = NO_OPTIONS): Promise<T> {
    return (
      this.startAgain(this.repeats.allreduce, data, options) ??
      this.startAnew('allreduce', collectives.allreduce<T>, data, options)
    );
  }

  allreduceSync<T extends TypedArray>(data: T, options: AllreduceOptions<T> = NO_OPTIONS): T {
    return (
      this.runAgain(this.repeats.allreduce, data, options) ??
      this.runAnew('allreduce', collectives.allreduce<T>, data, options)
    );
  }

  allgather<T extends TypedArray>(data: T, options: AllgatherOptions<T> & Named = NO_OPTIONS): Promise<T> {
    return (
      this.startAgain(this.repeats.allgather, data, options) ??
      this.startAnew('allgather', collectives.allgather<T>, data, options)
    );
  }

  allgatherSync<T extends TypedArray>(data: T, options: AllgatherOptions<T> = NO_OPTIONS): T {
    return (
      this.runAgain(this.repeats.allgather, data, options) ??
      this.runAnew('allgather', collectives.allgather<T>, data, options)
    );
  }

  broadcast<T extends TypedArray>(data: T, options: BroadcastOptions & Named = NO_OPTIONS): Promise<T> {
    return (
      this.startAgain(this.repeats.broadcast, data, options) ??
      this.startAnew('broadcast', collectives.broadcast<T>, data, options)
    );
  }

  broadcastSync<T extends TypedArray>(data: T, options: BroadcastOptions = NO_OPTIONS): T {
    return (
      this.runAgain(this.repeats.broadcast, data, options) ??
      this.runAnew('broadcast', collectives.broadcast<T>, data, options)
    );
  }

  reduceScatter<T extends TypedArray>(data: T, options: ReduceScatterOptions<T> & Named = NO_OPTIONS): Promise<T> {
    return (
      this.startAgain(this.repeats.reduceScatter, data, options) ??
      this.startAnew('reduceScatter', collectives.reduceScatter<T>, data, options)
    );
  }

  reduceScatterSync<T extends TypedArray>(data: T, options: ReduceScatterOptions<T> = NO_OPTIONS): T {
    return (
      this.runAgain(this.repeats.reduceScatter, data, options) ??
      this.runAnew('reduceScatter', collectives.reduceScatter<T>, data, options)
    );
  }

  reduce<T extends TypedArray>(data: T, options: ReduceOptions<T> & Named = NO_OPTIONS): Promise<T> {
    return (
      this.startAgain(this.repeats.reduce, data, options) ??
      this.startAnew('reduce', collectives.reduce<T>, data, options)
    );
  }

  reduceSync<T extends TypedArray>(data: T, options: ReduceOptions<T> = NO_OPTIONS): T {
    return (
      this.runAgain(this.repeats.reduce, data, options) ?? this.runAnew('reduce', collectives.reduce<T>, data, options)
    );
  }

  alltoall<T extends TypedArray>(
    data: T,
    options: AlltoallOptions & Output<T> & Named = NO_OPTIONS,
  ): Promise<AlltoallResult<T>> {
    return (
      this.startAgain(this.repeats.alltoall, data, options)?.then((out) => inEqualParts(out, this.size)) ??
      this.startAnew('alltoall', collectives.alltoall<T>, data, options)
    );
  }

  alltoallSync<T extends TypedArray>(data: T, options: AlltoallOptions & Output<T> = NO_OPTIONS): AlltoallResult<T> {
    const out = this.runAgain(this.repeats.alltoall, data, options);
    return out ? inEqualParts(out, this.size) : this.runAnew('alltoall', collectives.alltoall<T>, data, options);
  }

  gather<T extends TypedArray>(data: T, options: Rooted<T> & Named = NO_OPTIONS): Promise<T> {
    return this.start('gather', options, () => collectives.gather(this, data, options), data);
  }

  gatherSync<T extends TypedArray>(data: T, options: Rooted<T> = NO_OPTIONS): T {
    return this.run('gather', options, () => collectives.gather(this, data, options));
  }

  scatter<T extends TypedArray>(data: T, options: Rooted<T> & Named = NO_OPTIONS): Promise<T> {
    return this.start('scatter', options, () => collectives.scatter(this, data, options), data);
  }

  scatterSync<T extends TypedArray>(data: T, options: Rooted<T> = NO_OPTIONS): T {
    return this.run('scatter', options, () => collectives.scatter(this, data, options));
  }

  async barrier(): Promise<void> {
    return inPlace(this.ordered, () => this.ordered.start(collectives.BARRIER));
  }

  barrierSync(): void {
    this.ordered.runAgain(this.barrierRepeat, NOTHING, NOTHING);
  }

  async send(data: TypedArray, to: number, options: Tagged = NO_OPTIONS): Promise<void> {
    await this.messages.start('send', data, to, options);
  }

  sendSync(data: TypedArray, to: number, options: Tagged = NO_OPTIONS): void {
    this.messages.run('send', data, to, options);
  }

  async recv<T extends TypedArray>(data: T, from: number, options: Tagged = NO_OPTIONS): Promise<T> {
    await this.messages.start('exactReceive', data, from, options);
    return data;
  }

  recvSync<T extends TypedArray>(data: T, from: number, options: Tagged = NO_OPTIONS): T {
    this.messages.run('exactReceive', data, from, options);
    return data;
  }

  async recvAny(data: TypedArray, filter: MessageFilter = NO_OPTIONS): Promise<Envelope> {
    return this.messages.startOpen('receive', filter, data);
  }

  recvAnySync(data: TypedArray, filter: MessageFilter = NO_OPTIONS): Envelope {
    return this.messages.runOpen('receive', filter, data);
  }

  async probe(filter: MessageFilter = NO_OPTIONS): Promise<Envelope> {
    return this.messages.startOpen('probe', filter, NOTHING);
  }

  probeSync(filter: MessageFilter = NO_OPTIONS): Envelope {
    return this.messages.runOpen('probe', filter, NOTHING);
  }

  tryProbe(filter: MessageFilter = NO_OPTIONS): Envelope | undefined {
    return this.messages.tryProbe(filter);
  }

  groupedAllreduce<T extends TypedArray>(
    arrays: readonly T[],
    options: Grouped<AllreduceOptions<T>, readonly T[]> & Named = NO_OPTIONS,
  ): Promise<T[]> {
    return this.startGrouped('groupedAllreduce', collectives.allreduce<T>, arrays, options);
  }

  groupedAllreduceSync<T extends TypedArray>(
    arrays: readonly T[],
    options: Grouped<AllreduceOptions<T>, readonly T[]> = NO_OPTIONS,
  ): T[] {
    return this.runGrouped('groupedAllreduce', collectives.allreduce<T>, arrays, options);
  }

  groupedAllgather<T extends TypedArray>(
    arrays: readonly T[],
    options: Grouped<AllgatherOptions<T>, readonly T[]> & Named = NO_OPTIONS,
  ): Promise<T[]> {
    return this.startGrouped('groupedAllgather', collectives.allgather<T>, arrays, options);
  }

  groupedAllgatherSync<T extends TypedArray>(
    arrays: readonly T[],
    options: Grouped<AllgatherOptions<T>, readonly T[]> = NO_OPTIONS,
  ): T[] {
    return this.runGrouped('groupedAllgather', collectives.allgather<T>, arrays, options);
  }

  groupedReduceScatter<T extends TypedArray>(
    arrays: readonly T[],
    options: Grouped<ReduceScatterOptions<T>, readonly T[]> & Named = NO_OPTIONS,
  ): Promise<T[]> {
    return this.startGrouped('groupedReduceScatter', collectives.reduceScatter<T>, arrays, options);
  }

  groupedReduceScatterSync<T extends TypedArray>(
    arrays: readonly T[],
    options: Grouped<ReduceScatterOptions<T>, readonly T[]> = NO_OPTIONS,
  ): T[] {
    return this.runGrouped('groupedReduceScatter', collectives.reduceScatter<T>, arrays, options);
  }

  sparseAllreduce<S extends Sparse>(rows: S, options: SparseOptions & Named = NO_OPTIONS): Promise<S> {
    return this.start('sparseAllreduce', options, () => sparseAllreduce(this, rows, options));
  }

  sparseAllreduceSync<S extends Sparse>(rows: S, options: SparseOptions = NO_OPTIONS): S {
    return this.run('sparseAllreduce', options, () => sparseAllreduce(this, rows, options));
  }

  broadcastObject<V>(value: V, options: RootOptions & Named = NO_OPTIONS): Promise<V> {
    return this.start('broadcastObject', options, () => broadcastObject(this, value, options));
  }

  broadcastObjectSync<V>(value: V, options: RootOptions = NO_OPTIONS): V {
    return this.run('broadcastObject', options, () => broadcastObject(this, value, options));
  }

  allgatherObject<V>(value: V, options: Named = NO_OPTIONS): Promise<V[]> {
    return this.start('allgatherObject', options, () => allgatherObject(this, value));
  }

  allgatherObjectSync<V>(value: V, options: object = NO_OPTIONS): V[] {
    return this.run('allgatherObject', options, () => allgatherObject(this, value));
  }

  async broadcastParameters(parameters: ParameterArrays, options: RootOptions = NO_OPTIONS): Promise<void> {
    await inPlace(this.ordered, () => {
      this.check('broadcastParameters', options);
      return this.ordered.start(broadcastParameters(this, this.packer, parameters, options, true));
    });
  }

  broadcastParametersSync(parameters: ParameterArrays, options: RootOptions = NO_OPTIONS): void {
    this.run('broadcastParameters', options, () => broadcastParameters(this, this.packer, parameters, options, false));
  }

  async join(): Promise<number> {
    this.checkOpen();
    this.refusal = JOINED;
    this.joining = this.joiner.join().finally(() => {
      this.joining = undefined;
      // This rank has not seen its peers' calls meanwhile, and none of them waits under any name now.
      this.named.lostNames = 0;
      if (this.refusal === JOINED) this.refusal = undefined;
    });
    return this.joining;
  }

  async split(color: number, key: number = this.rank): Promise<Communicator> {
    return this.adopt(inPlace(this.ordered, () => this.splitter.split(this.ordered, color, key)));
  }

  group(ranks: ArrayLike<number>): Promise<Communicator> {
    return this.labelledGroup(ranks, '');
  }

  /** For clients whose threads make groups of the same ranks at once, and so cannot pair them by their order. */
  async labelledGroup(ranks: ArrayLike<number>, label: string): Promise<Communicator> {
    this.checkOpen();
    return this.adopt(this.splitter.group(ranks, label));
  }

  algorithmFor(collective: CollectiveWithChoice, bytes: number): string {
    if (!COLLECTIVES_WITH_CHOICE.includes(collective)) {
      throw new RangeError(
        `collective must be one of ${COLLECTIVES_WITH_CHOICE.join(', ')}, not ${String(collective)}`,
      );
    }
    if (!Number.isFinite(bytes) || bytes < 0) throw new RangeError(`bytes must be 0 or more, not ${String(bytes)}`);
    return this.members.selector.choose(collective, bytes).name;
  }

  stats(): Stats {
    return this.lastStats ?? readStats(this.runtime);
  }

  diagnose(): Verdict {
    if (this.lastStats) throw new SealringError('ERR_CLOSED', 'this communicator is closed');
    return diagnose(this.runtime);
  }

  close(): Promise<void> {
    this.refusal = CLOSED;
    this.closing ??= this.finish();
    return this.closing;
  }

  /** A rank that is closed or has joined counts no calls. */
  [PLACE_OF](call: string): Place {
    const refusal = { ...collectives.REFUSAL.spec, context: `in ${call}` };
    return { skip: () => this.refusal ?? this.lanes.ordered.skip(refusal) };
  }

  /** Tells peers that still call that this rank is gone, without waiting for anything. */
  private closeLanes(): void {
    for (const part of [this.lanes, this.negotiator]) part.close();
  }

  private async finish(): Promise<void> {
    // Their failures are reported to those who asked.
    await Promise.allSettled([this.joining, ...[...this.children].map(async (child) => (await child).close())]);
    for (const part of [this.negotiator, this.lanes.ordered, this.lanes.named, this.lanes.mailbox]) await part.idle();
    this.lastStats = this.stats();
    this.closeLanes();
    await this.afterClose();
  }

  private adopt(opened: Promise<Child>): Promise<Communicator> {
    const forget = async (): Promise<void> => void this.children.delete(child);
    const child: Promise<Communicator> = opened.then(
      ({ group, lanes, id }) => new LaneCommunicator(this.runtime, group, lanes, id, forget),
    );
    this.children.add(child);
    child.catch(forget);
    return child;
  }

  private check(call: CallName, options: unknown): void {
    OPTION_CHECKS[call](options, this.runtime.log);
  }

  private repeatOf(repeats: Repeats, data: TypedArray, options: RepeatOptions): Repeat | undefined {
    try {
      return this.refusal === undefined ? repeats.find(data, options) : undefined;
    } catch {
      // The usual way meets the same error, and keeps the call's place.
      return undefined;
    }
  }

  /** The short path of a blocking call. Undefined if the call was not made before. */
  private runAgain<T extends TypedArray>(repeats: Repeats, data: T, options: RepeatOptions & Output<T>): T | undefined {
    const repeat = this.repeatOf(repeats, data, options);
    return repeat && this.lanes.ordered.runAgain(repeat, data, options.out ?? data);
  }

  private startAgain<T extends TypedArray>(
    repeats: Repeats,
    data: T,
    options: RepeatOptions & Output<T>,
  ): Promise<T> | undefined {
    const repeat = this.repeatOf(repeats, data, options);
    return repeat && this.lanes.ordered.startAgain(repeat, data, options.out ?? data);
  }

  private runAnew<T extends TypedArray, Options extends RepeatOptions, Result>(
    call: CollectiveWithChoice,
    collective: (member: Member, data: T, options: Options) => Transfer<Result>,
    data: T,
    options: Options,
  ): Result {
    return this.run(call, options, () => this.noted(call, data, options, collective(this, data, options)));
  }

  private startAnew<T extends TypedArray, Options extends RepeatOptions, Result>(
    call: CollectiveWithChoice,
    collective: (member: Member, data: T, options: Options) => Transfer<Result>,
    data: T,
    options: Options,
  ): Promise<Result> {
    return this.start(call, options, () => this.noted(call, data, options, collective(this, data, options)), data);
  }

  private noted<Result>(
    call: CollectiveWithChoice,
    data: TypedArray,
    options: RepeatOptions,
    transfer: Transfer<Result>,
  ): Transfer<Result> {
    this.repeats[call].add(data, options, transfer);
    return transfer;
  }

  /** The name by which an asynchronous call is matched. If it has none, its options have been checked. */
  private nameOf(call: CallName, options: Named): string | undefined {
    this.checkOpen();
    return inPlace(this.unknownPlace, () => {
      const name = options?.name;
      if (name === undefined) this.check(call, options);
      else checkName(name);
      return name;
    });
  }

  /** Makes a blocking call. `build` checks the arguments and gives the call's first transfer. */
  private run<Result>(call: CallName, options: object, build: () => Transfer<Result>): Result {
    return this.ordered.run(this.buildBlocking(call, options, build));
  }

  private buildBlocking<Built>(call: CallName, options: object, build: () => Built): Built {
    return inPlace(this.ordered, () => {
      this.check(call, options);
      checkBlocking(options);
      return build();
    });
  }

  /** Makes an asynchronous call, by its order or by its name. `data` is the array that it works on, if it has one. */
  private async start<Result>(
    call: CallName,
    options: Placing & { out?: TypedArray; root?: number },
    build: () => Transfer<Result>,
    data?: TypedArray,
  ): Promise<Result> {
    const name = this.nameOf(call, options);
    const gateOf = (): After | undefined => (call === 'allreduce' ? options.after : undefined);
    const prepare = (): Transfer<Result> => {
      const transfer = build();
      // A call of several transfers reads these only later.
      if (data && transfer.next) for (const array of [data, options.out]) if (array) pin(array);
      return transfer;
    };
    if (name === undefined) return inPlace(this.ordered, () => this.ordered.start(prepare(), gateOf()));
    const prepareNamed = (): NamedCall<Result> => {
      this.check(call, options);
      if (gateOf()) throw new TypeError('a call takes a name or a gate, not both');
      return { transfer: prepare(), uses: data ? usesOf(call, data, options, JSON.stringify(name)) : [] };
    };
    return inPlace(this.named.placeOf(name), () => this.named.start(name, prepareNamed));
  }

  private runGrouped<T extends TypedArray>(
    call: CallName,
    collective: Collective<T>,
    arrays: readonly T[],
    options: { out?: readonly T[] },
  ): T[] {
    const calls = this.buildBlocking(call, options, () => callsOfGrouped(this, call, collective, arrays, options));
    return arraysAmong(runGrouped(this.ordered, this.packer, calls));
  }

  private async startGrouped<T extends TypedArray>(
    call: CallName,
    collective: Collective<T>,
    arrays: readonly T[],
    options: { out?: readonly T[] } & Named,
  ): Promise<T[]> {
    const name = this.nameOf(call, options);
    const prepare = (): NamedCall[] => {
      if (name !== undefined) this.check(call, options);
      const calls = callsOfGrouped(this, call, collective, arrays, options);
      for (const array of [...arrays, ...(options.out ?? [])]) if (array) pin(array);
      return calls;
    };
    const results =
      name === undefined
        ? inPlace(this.ordered, () => startGrouped(this.ordered, this.packer, prepare()))
        : inPlace(this.named.placeOfGrouped(name), () => this.named.startGrouped(name, prepare));
    return arraysAmong(await results);
  }

  private checkOpen(): void {
    if (this.refusal) throw new SealringError(...this.refusal);
  }

  private get messages(): Messages {
    this.checkOpen();
    return this.messageCalls;
  }

  private get ordered(): Lane {
    this.checkOpen();
    return this.lanes.ordered;
  }
}
