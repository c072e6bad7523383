import {
  type AllreduceOptions,
  type Communicator,
  type Gate,
  type RootOptions,
  SealringError,
  type TypedArray,
} from '../backend/index.js';
import { GradientAccumulator } from './accumulator.js';
import { agreeSync } from './agreement.js';
import { type Bucket, makeBuckets } from './buckets.js';
import { typeOf } from './checks.js';
import { clip } from './clipping.js';
import { type ByName, entriesOf, type FloatArray, isFloatArray } from './named-arrays.js';
import { broadcastOptimizerState, type Optimizer } from './optimizer-state.js';
import { checkGradientOptions, checkParameters, type DistributedOptimizerOptions, optionFacts } from './options.js';

/** One pass's gradients. A parameter that is left out, null or undefined has none on this rank. */
export type Gradients<T> = ByName<T | null | undefined>;

type Send = (data: TypedArray, options: AllreduceOptions<TypedArray> & { after?: Gate }) => void;

/**
 * Wraps an optimizer so that every rank updates with the same, reduced gradients.
 * The constructor is a collective: ranks agree on the buckets there, and from then on all calls are ordered.
 */
export class DistributedOptimizer<T extends FloatArray = Float32Array> {
  readonly optimizer: Optimizer<T>;
  readonly parameters: ReadonlyMap<string, T>;
  /** In the order in which they are sent: last layers first. */
  readonly buckets: readonly Bucket<T>[];
  /** Views into the buckets. A gradient that is written here is never copied. */
  readonly gradients: ReadonlyMap<string, T>;
  /** With `clipNorm`, the norm of the last reduced gradients before clipping. */
  gradientNorm: number | undefined;
  /** The total time for which `step` and `synchronize` have waited on the reduction. */
  waitedSeconds = 0;

  private readonly world: Communicator;
  private readonly options: DistributedOptimizerOptions<T>;
  private readonly accumulator: GradientAccumulator;
  /** Per parameter, whether a rank has its gradient; then whether a rank has yet to join. */
  private readonly present: Uint8Array;
  private readonly indexOf: ReadonlyMap<string, number>;
  private readonly pushed = new Set<string>();
  private sentBuckets = 0;
  private inFlight: Promise<unknown>[] = [];
  private reduced: Map<string, T> | undefined;
  private waiting = false;

  constructor(world: Communicator, optimizer: Optimizer<T>, options: DistributedOptimizerOptions<T> = {}) {
    if (typeof world?.allreduce !== 'function') {
      throw new TypeError(`the first argument must be the result of \`await init()\`, got ${typeOf(world)}`);
    }
    if (typeof optimizer?.step !== 'function') throw new TypeError('the optimizer must have a step(gradients) method');
    checkGradientOptions(options);
    const bucketBytes = options.bucketBytes ?? world.info.fusionThreshold;
    this.world = world;
    this.optimizer = optimizer;
    this.options = { ...options, bucketBytes };
    this.accumulator = new GradientAccumulator(options);
    this.parameters = this.agreeOn(checkParameters(options.parameters ?? optimizer.parameters));
    this.buckets = makeBuckets([...this.parameters], bucketBytes);
    const views = this.buckets.flatMap(({ names, views }) => names.map((name, i): [string, T] => [name, views[i]]));
    this.gradients = new Map(views.reverse());
    this.indexOf = new Map(views.map(([name], index) => [name, index]));
    this.present = new Uint8Array(views.length + 1);
    if (options.broadcast ?? true) this.broadcastState();
  }

  /** The wrapped optimizer's. */
  get learningRate(): number | undefined {
    return this.optimizer.learningRate;
  }

  set learningRate(rate: number) {
    this.optimizer.learningRate = rate;
  }

  /** Gives every rank the root's parameters and optimizer state, as after the root has loaded a checkpoint. */
  broadcastState({ root = 0 }: RootOptions = {}): void {
    for (const array of this.parameters.values()) this.world.broadcastSync(array, { root });
    broadcastOptimizerState(this.world, this.optimizer, { root });
  }

  /**
   * Hands over one gradient as soon as the backward pass has it; without `gradient`, it is already in `gradients`.
   * A bucket leaves once it is full and the buckets before it have left.
   */
  push(name: string, gradient?: T): void {
    const array = gradient ?? this.gradients.get(name);
    this.check(name, array);
    this.accept(name, array as T);
    if (!this.accumulator.onLastPass) return;
    while (this.buckets[this.sentBuckets]?.names.every((each) => this.pushed.has(each))) this.sendNext(this.sendAsync);
  }

  /**
   * For a backward pass that blocks JavaScript and writes straight into `gradients`: call this before it, with one gate
   * per bucket. Each bucket leaves when its gate opens.
   */
  pushWhen(gates: readonly Gate[]): void {
    if (gates.length !== this.buckets.length) {
      throw new RangeError(`expected one gate for each of ${this.buckets.length} buckets, got ${gates.length}`);
    }
    if (this.accumulator.passesPerStep > 1) throw new RangeError('pushWhen needs backwardPassesPerStep to be 1');
    for (const [name, view] of this.gradients) this.check(name, view);
    for (const [name, view] of this.gradients) this.accept(name, view);
    for (const gate of gates) this.sendNext(this.sendAsync, gate);
  }

  /** Reduces and clips without updating, so that the gradients can be read or changed before `step()`. */
  async synchronize(gradients?: Gradients<T>): Promise<Map<string, T>> {
    this.acceptAll(gradients);
    if (!this.accumulator.onLastPass) throw new RangeError('synchronize belongs to the last backward pass of a step');
    return this.reduced ?? (await this.reduce(true));
  }

  /** Ends a backward pass. On the last pass of a step, it reduces, clips, updates and resolves to true. */
  async step(gradients?: Gradients<T>): Promise<boolean> {
    this.acceptAll(gradients);
    const reduced = this.accumulator.onLastPass ? (this.reduced ?? (await this.reduce(true))) : undefined;
    this.endPass();
    if (reduced) await this.optimizer.step(reduced);
    return reduced !== undefined;
  }

  /** `step` for callers that cannot wait. Nothing overlaps, and the wrapped optimizer must not be asynchronous. */
  stepSync(gradients: Gradients<T>): boolean {
    if (this.inFlight.length > 0) throw new TypeError('buckets are in flight after push: use `await step()`');
    this.acceptAll(gradients);
    if (this.accumulator.onLastPass && !this.reduced) {
      const start = performance.now();
      this.sendRest((data, options) => this.world.allreduceSync(data, options), true);
      this.collect(start);
    }
    const reduced = this.reduced;
    this.endPass();
    if (reduced) this.optimizer.step(reduced);
    return reduced !== undefined;
  }

  /**
   * For uneven data: every rank calls this after its last step. Until all have, this rank contributes zeros and
   * applies the others' updates. Resolves to the number of those updates.
   */
  async join(): Promise<number> {
    this.acceptAll({});
    if (!this.accumulator.onLastPass) this.pushed.clear();
    for (let updates = 0; ; updates++) {
      const hasGradients = !this.accumulator.isEmpty || this.pushed.size > 0;
      this.accumulator.skipToLastPass();
      const reduced = this.reduced ?? (await this.reduce(hasGradients));
      const anyActive = this.present.at(-1) === 1;
      this.endPass();
      if (!anyActive) return updates;
      await this.optimizer.step(reduced);
    }
  }

  private agreeOn(parameters: Map<string, T>): Map<string, T> {
    const entries = new Map([...parameters].map((entry) => [`parameter "${entry[0]}"`, entry]));
    const facts = new Map(optionFacts(this.options));
    for (const [subject, [, array]] of entries) facts.set(subject, `${typeOf(array)}(${array.length})`);
    const subjects = [...agreeSync(this.world, facts).keys()];
    return new Map(subjects.map((subject) => entries.get(subject)).filter((entry) => entry !== undefined));
  }

  private check(name: string, gradient: unknown): void {
    const view = this.gradients.get(name);
    if (!view) throw new RangeError(`there is a gradient for "${name}", which is not a parameter`);
    if (!isFloatArray(gradient)) {
      throw new TypeError(`the gradient of "${name}" must be a ${typeOf(view)}, got ${typeOf(gradient)}`);
    }
    if (gradient.length !== view.length) {
      throw new RangeError(`the gradient of "${name}" must have ${view.length} elements, got ${gradient.length}`);
    }
    if (this.pushed.has(name) || this.reduced || this.waiting) {
      throw new SealringError('ERR_DUPLICATE_NAME', `the gradient of "${name}" came again before step() had ended`);
    }
  }

  private accept(name: string, gradient: FloatArray): void {
    this.pushed.add(name);
    if (this.accumulator.onLastPass) this.fill(name, gradient);
    else this.accumulator.add(name, gradient);
  }

  /** Checks all before it takes any, so that a refused call changes nothing. */
  private acceptAll(gradients: Gradients<T> | undefined): void {
    if (this.waiting) throw new TypeError('the last step has not ended: await step() before the next backward pass');
    if (gradients === undefined && this.pushed.size === 0 && !this.reduced) {
      throw new TypeError('no gradients were given or pushed: pass them, or {} if this rank has none');
    }
    const given = entriesOf(gradients ?? {}, 'gradients').filter((entry): entry is [string, T] => entry[1] != null);
    for (const [name, gradient] of given) this.check(name, gradient);
    for (const [name, gradient] of given) this.accept(name, gradient);
  }

  private fill(name: string, lastPass: FloatArray | undefined): void {
    const view = this.gradients.get(name) as T;
    const gradient = this.accumulator.take(name, lastPass);
    this.present[this.indexOf.get(name) as number] = gradient ? 1 : 0;
    if (!gradient) view.fill(0);
    else if (gradient !== view) view.set(gradient);
  }

  private readonly sendAsync: Send = (data, options) => {
    const call = this.world.allreduce(data, options);
    // A failure is reported by the step that waits for it, which may be much later.
    call.catch(() => {});
    this.inFlight.push(call);
  };

  private sendNext(send: Send, after?: Gate): void {
    const { data, views } = this.buckets[this.sentBuckets++];
    const { op, algorithm } = this.options;
    const compression = data instanceof Float32Array ? this.options.compression : undefined;
    for (const part of op === 'adasum' ? views : [data]) {
      send(part, after ? { op, algorithm, compression, after } : { op, algorithm, compression });
    }
  }

  private sendRest(send: Send, active: boolean): void {
    for (const name of this.gradients.keys()) if (!this.pushed.has(name)) this.fill(name, undefined);
    while (this.sentBuckets < this.buckets.length) this.sendNext(send);
    this.present[this.present.length - 1] = active ? 1 : 0;
    send(this.present, { op: 'max' });
  }

  private async reduce(active: boolean): Promise<Map<string, T>> {
    const start = performance.now();
    this.waiting = true;
    try {
      this.sendRest(this.sendAsync, active);
      await Promise.all(this.inFlight);
    } finally {
      this.waiting = false;
    }
    return this.collect(start);
  }

  private collect(waitStart: number): Map<string, T> {
    this.waitedSeconds += (performance.now() - waitStart) / 1000;
    this.reduced = new Map([...this.gradients].filter((_, index) => this.present[index] === 1));
    this.gradientNorm = clip([...this.reduced.values()], this.options);
    return this.reduced;
  }

  private endPass(): void {
    this.accumulator.nextPass();
    this.pushed.clear();
    this.sentBuckets = 0;
    this.inFlight = [];
    this.reduced = undefined;
  }
}
