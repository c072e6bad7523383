import { type Communicator, type Gate, keepPlace, type RootOptions } from '../backend/index.js';
import { checkOnAllRanks } from './agreement.js';
import { type Bucket, makeBuckets } from './buckets.js';
import { typeOf } from './checks.js';
import { clip } from './clipping.js';
import { Exchange } from './exchange.js';
import { Flag } from './flags.js';
import { GradientIntake } from './gradient-intake.js';
import { LocalSteps } from './local-steps.js';
import { type ByName, entriesOf, type FloatArray } from './named-arrays.js';
import { broadcastArrays, broadcastOptimizerState, type Optimizer, rootOf } from './optimizer-state.js';
import type { DistributedOptimizerOptions } from './options.js';
import { Sender, type Stages } from './sender.js';
import { agreeOnSetup } from './setup.js';
import { SlowLinkState } from './slow-link-state.js';

/** One pass's gradients. A parameter that is left out, null or undefined has none on this rank. */
export type Gradients<T> = ByName<T | null | undefined>;

/**
 * Wraps an optimizer so that every rank updates with the same, reduced gradients, or with `localSteps`, so that ranks
 * update alone and average now and then. The constructor is a collective: ranks agree on the buckets there, and from
 * then on all calls are ordered.
 */
export class DistributedOptimizer<T extends FloatArray = Float32Array> {
  readonly optimizer: Optimizer<T>;
  readonly parameters: ReadonlyMap<string, T>;
  /** In the order in which they are sent: last layers first. */
  readonly buckets: readonly Bucket<T>[];
  /** Views into the buckets. A gradient that is written here is never copied. */
  readonly gradients: ReadonlyMap<string, T>;
  /** What compression and local steps remember, for checkpoints and elastic commits. */
  readonly slowLinkState: SlowLinkState;
  /** With `clipNorm`, the norm of the last reduced gradients before clipping. */
  gradientNorm: number | undefined;

  private readonly world: Communicator;
  private readonly options: DistributedOptimizerOptions<T>;
  private readonly intake: GradientIntake<T>;
  private readonly sender: Sender;
  private readonly exchange: Exchange;
  private readonly local: LocalSteps | undefined;
  /** Gates that hold back no call, because this method cannot overlap. The step itself waits for them. */
  private heldGates: readonly Gate[] = [];
  private reduced: Map<string, T> | undefined;

  constructor(world: Communicator, optimizer: Optimizer<T>, given: DistributedOptimizerOptions<T> = {}) {
    if (typeof world?.allreduce !== 'function') {
      throw new TypeError(`the first argument must be the result of \`await init()\`, got ${typeOf(world)}`);
    }
    this.world = world;
    this.sender = new Sender(world);
    const { options, parameters, shapes } = this.collective('constructor', () => agreeOnSetup(world, optimizer, given));
    this.optimizer = optimizer;
    this.options = options;
    this.parameters = parameters;
    this.buckets = this.collective('constructor', () => makeBuckets([...parameters], options.bucketBytes));
    this.intake = new GradientIntake(this.buckets, options);
    this.gradients = this.intake.views;
    this.slowLinkState = options.slowLinkState ?? new SlowLinkState();
    const { sender, buckets, gradients, slowLinkState: state } = this;
    const context = { sender, hosts: world.info.hosts.length, buckets, gradients, shapes, options, state };
    // Restored state may be unfit on one rank alone.
    [this.exchange, this.local] = checkOnAllRanks(world, () => {
      const exchange = new Exchange(world, context);
      const local = options.localSteps ? new LocalSteps(context, parameters, exchange) : undefined;
      return [exchange, local] as const;
    });
    if (options.broadcast ?? true) this.broadcastState();
  }

  /** The wrapped optimizer's. */
  get learningRate(): number | undefined {
    return this.optimizer.learningRate;
  }

  set learningRate(rate: number) {
    this.optimizer.learningRate = rate;
  }

  /** The total time for which this rank has waited on reductions. */
  get waitedSeconds(): number {
    return this.sender.waitedSeconds;
  }

  set waitedSeconds(seconds: number) {
    this.sender.waitedSeconds = seconds;
  }

  /** Whether the next step's buckets can leave while JavaScript is blocked, so that `pushWhen` gains something. */
  get overlaps(): boolean {
    return !this.local && this.exchange.overlaps;
  }

  /** False between the averages of `localSteps`, when each rank has parameters of its own. */
  get replicasAgree(): boolean {
    return this.local?.replicasAgree ?? true;
  }

  /** Gives every rank the root's parameters, optimizer state and shared `slowLinkState`, as after it has loaded them. */
  broadcastState(options: RootOptions = {}): void {
    this.collective('broadcastState', () => {
      const root = rootOf(options);
      broadcastArrays(this.world, this.parameters, root);
      broadcastOptimizerState(this.world, this.optimizer, { root });
      broadcastOptimizerState(this.world, { state: this.slowLinkState.shared }, { root });
    });
  }

  /**
   * Hands over one gradient as soon as the backward pass has it; without `gradient`, it is already in `gradients`.
   * A bucket leaves once it is full and the buckets before it have left.
   */
  push(name: string, gradient?: T): void {
    this.collective('push', () => {
      this.accept([[name, (gradient ?? this.gradients.get(name)) as T]]);
      while (!this.local && this.intake.isFull(this.exchange.sent)) this.exchange.sendNext();
    });
  }

  /**
   * For a backward pass that blocks JavaScript and writes straight into `gradients`: call this before it, with one gate
   * per bucket. Each bucket leaves when its gate opens, or in `step` if the method does not overlap.
   */
  pushWhen(gates: readonly Gate[]): void {
    this.collective('pushWhen', () => {
      if (gates.length !== this.buckets.length) {
        throw new RangeError(`expected one gate for each of ${this.buckets.length} buckets, got ${gates.length}`);
      }
      if (this.intake.accumulator.passesPerStep > 1)
        throw new RangeError('pushWhen needs backwardPassesPerStep to be 1');
      this.accept([...this.gradients]);
      if (this.overlaps) for (const gate of gates) this.exchange.sendNext(gate);
      else this.heldGates = gates;
    });
  }

  /**
   * Reduces and clips without updating, so that the gradients can be read or changed before `step()`.
   * With `localSteps` they are this rank's own.
   */
  async synchronize(gradients?: Gradients<T>): Promise<Map<string, T>> {
    return this.collective('synchronize', () => {
      this.acceptAll(gradients);
      if (!this.intake.accumulator.onLastPass) {
        throw new RangeError('synchronize belongs to the last backward pass of a step');
      }
      return this.sender.run(this.reduce(true), this.heldGates);
    });
  }

  /** Ends a backward pass. On the last pass of a step, it reduces, clips, updates and resolves to true. */
  async step(gradients?: Gradients<T>): Promise<boolean> {
    return this.collective('step', () => {
      this.acceptAll(gradients);
      return this.finishPass();
    });
  }

  /** `step` for callers that cannot wait. Nothing overlaps, and the wrapped optimizer must not be asynchronous. */
  stepSync(gradients: Gradients<T>): boolean {
    return this.collective('step', () => {
      if (this.sender.hasCallsInFlight || this.heldGates.length > 0) {
        throw new TypeError('buckets are in flight after push: use `await step()`');
      }
      this.acceptAll(gradients);
      const reduced = this.intake.accumulator.onLastPass ? this.sender.runSync(this.reduce(true)) : undefined;
      this.endPass();
      if (!reduced) return false;
      this.local?.beforeStep();
      this.optimizer.step(reduced);
      if (this.local) this.sender.runSync(this.local.afterStep());
      return true;
    });
  }

  /**
   * Ends the current period of local steps early, by moving every rank's parameters to the mean. Call it on every rank
   * before an evaluation, a checkpoint or the end. It does nothing while `replicasAgree`.
   */
  async finishPeriod(): Promise<void> {
    await this.collective(
      'finishPeriod',
      () => this.local && this.sender.run(this.betweenSteps(this.local).finishPeriod()),
    );
  }

  /** `finishPeriod` for callers that cannot wait. */
  finishPeriodSync(): void {
    this.collective(
      'finishPeriod',
      () => this.local && this.sender.runSync(this.betweenSteps(this.local).finishPeriod()),
    );
  }

  /**
   * For uneven data: every rank calls this after its last step. Until all have, this rank contributes zeros and
   * applies the others' updates. Resolves to the number of those updates.
   */
  async join(): Promise<number> {
    // Its peers may be in a step, and so fail there.
    return this.collective('step', () => {
      this.acceptAll({});
      return this.followPeers();
    });
  }

  /** Every public method that may make calls runs through this, with its checks before anything is awaited. */
  private collective<Result>(method: string, work: () => Result): Result {
    return keepPlace(this.world, `DistributedOptimizer.${method}`, () => {
      if (this.sender.failure) throw this.sender.failure;
      return work();
    });
  }

  private async finishPass(): Promise<boolean> {
    const { onLastPass } = this.intake.accumulator;
    const reduced = onLastPass
      ? (this.reduced ?? (await this.sender.run(this.reduce(true), this.heldGates)))
      : undefined;
    this.endPass();
    if (!reduced) return false;
    this.local?.beforeStep();
    await this.optimizer.step(reduced);
    if (this.local) await this.sender.run(this.local.afterStep());
    return true;
  }

  private async followPeers(): Promise<number> {
    const { accumulator, received, flags } = this.intake;
    if (!accumulator.onLastPass) received.clear();
    for (let updates = 0; ; updates++) {
      const hasGradients = !accumulator.isEmpty || received.size > 0;
      if (this.local && !hasGradients && !this.reduced) {
        accumulator.restart();
        return this.sender.run(this.local.join());
      }
      accumulator.skipToLastPass();
      await this.sender.run(this.reduce(hasGradients), this.heldGates);
      if (!flags[Flag.active]) {
        this.endPass();
        return updates;
      }
      await this.finishPass();
    }
  }

  /** Checks every gradient before it takes any, so that a refused call changes nothing. */
  private accept(gradients: [string, T][]): void {
    const late = this.reduced !== undefined || this.sender.running;
    for (const [name, gradient] of gradients) this.intake.check(name, gradient, late);
    for (const [name, gradient] of gradients) this.intake.accept(name, gradient);
  }

  private acceptAll(gradients: Gradients<T> | undefined): void {
    if (this.sender.running) {
      throw new TypeError('the last step has not ended: await step() before the next backward pass');
    }
    if (gradients === undefined && this.intake.received.size === 0 && !this.reduced) {
      throw new TypeError('no gradients were given or pushed: pass them, or {} if this rank has none');
    }
    this.accept(entriesOf(gradients ?? {}, 'gradients').filter((entry): entry is [string, T] => entry[1] != null));
  }

  /** An average passes through the buckets, so they must hold no gradient that is still to be applied. */
  private betweenSteps(local: LocalSteps): LocalSteps {
    const { received, accumulator } = this.intake;
    if (!this.sender.running && !this.reduced && !(accumulator.onLastPass && received.size > 0)) return local;
    throw new TypeError('finishPeriod belongs between steps: await step() first');
  }

  private *reduce(active: boolean): Stages<Map<string, T>> {
    if (this.reduced) return this.reduced;
    this.intake.fillRest();
    this.intake.flags[Flag.active] = Number(active);
    if (!this.local) yield* this.exchange.finish(this.intake.flags);
    this.heldGates = [];
    this.reduced = this.intake.present();
    this.gradientNorm = clip([...this.reduced.values()], this.options);
    return this.reduced;
  }

  private endPass(): void {
    this.intake.endPass();
    this.reduced = undefined;
  }
}
