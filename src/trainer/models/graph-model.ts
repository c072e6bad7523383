/** A model made of an ONNX graph. */
import { type Gate, SealringError } from '../../backend/index.js';
import { product } from '../arrays.js';
import { type Dims, floatsOf, floatTensor, type Graph, type Tensor, weightsAsInputs } from '../onnx/graph.js';
import { inferenceGraph } from '../onnx/inference.js';
import { createSession, type Session, type Value } from '../onnx/runtime.js';
import { writeModel } from '../onnx/write.js';
import type { BackwardOptions, BackwardResult, Batch, Labels, Loss, Model } from './api.js';
import { checkBatch, checkFloats, checkGroups, checkInteger, type Settings } from './checks.js';
import { assignRoles } from './roles.js';
import { ShapeCache } from './shape-cache.js';
import { TrainingStep } from './step.js';

/** Gate values count from 1 and stay exact as float32. */
const GATE_VALUES = 2 ** 24;
/** A full batch and a short last one. */
const CACHED_SHAPES = 2;

const fixedSize = (size: number | string | undefined): number | undefined =>
  typeof size === 'number' ? size : undefined;

export class GraphModel implements Model {
  readonly loss: Loss;
  readonly parameters: Map<string, Float32Array>;
  readonly buffers: Map<string, Float32Array>;
  readonly shapes: ReadonlyMap<string, Dims>;
  readonly inputShape: readonly (number | undefined)[];
  readonly classes: number | undefined;

  private readonly graph: Graph;
  private readonly parameterNames: readonly string[];
  private readonly steps = new ShapeCache<TrainingStep>(CACHED_SHAPES);
  private evaluation?: Session;
  private gradients?: Map<string, Float32Array>;
  private groups: readonly (readonly string[])[] = [];
  private flags: readonly Float32Array[] = [];
  private calls = 0;
  private queue: Promise<unknown> = Promise.resolve();
  private disposed = false;

  constructor(
    readonly name: string,
    source: Graph,
    private readonly options: Settings,
  ) {
    const { graph, parameters, buffers } = assignRoles(source, options.freeze);
    const arrays = (names: string[]) => new Map(names.map((key) => [key, floatsOf(graph.weights.get(key) as Tensor)]));
    this.graph = graph;
    this.loss = options.loss;
    this.parameterNames = parameters;
    this.parameters = arrays(parameters);
    this.buffers = arrays(buffers);
    this.shapes = new Map([...graph.weights].map(([key, tensor]) => [key, tensor.dims]));
    this.inputShape = graph.inputs[0].dims?.slice(1).map(fixedSize) ?? [];
    this.classes = fixedSize(graph.outputs[0].dims?.[1]);
  }

  async backward(batch: Batch, labels: Labels, options: BackwardOptions = {}): Promise<BackwardResult> {
    const { groups, flags, loss, calls } = this;
    const gateValue = this.gateValue();
    this.calls++;
    this.gradients ??= new Map(this.parameterNames.map((name) => [name, new Float32Array(this.sizeOf(name))]));
    const { gradients } = this;
    try {
      return await this.inTurn(async () => {
        const { seed, threads, profile } = this.options;
        const randomKey = [
          seed,
          checkInteger('step', options.step ?? calls, 0),
          checkInteger('rank', options.rank ?? 0, 0),
        ];
        const checked = this.checked(batch);
        const step = await this.steps.get(JSON.stringify([checked.dims, groups]), () =>
          TrainingStep.compile(
            this.graph,
            checked.dims,
            { loss, groups, parameters: this.parameterNames },
            { threads, profile },
          ),
        );
        const value = await step.run(checked, labels, {
          weights: this.weights(),
          gradients,
          flags,
          gateValue,
          randomKey,
        });
        return { loss: value, gradients: new Map(gradients) };
      });
    } finally {
      // Whatever the runtime did or failed to do, nothing may be left waiting.
      for (const flag of flags) flag[0] = gateValue;
    }
  }

  predict(batch: Batch): Promise<Batch> {
    return this.inTurn(async () => {
      const { inputs, outputs } = this.graph;
      const feeds = this.weights().set(inputs[0].name, this.checked(batch));
      this.evaluation ??= await createSession(
        weightsAsInputs({ ...inferenceGraph(this.graph), weights: this.graph.weights }),
        {
          threads: this.options.threads,
          optimize: 'all',
        },
      );
      const { data, dims } = (await this.evaluation.run(feeds, new Map([[outputs[0].name, null]])))[outputs[0].name];
      return { data: data as Float32Array, dims };
    });
  }

  bindGradients(views: ReadonlyMap<string, Float32Array>, groups: readonly (readonly string[])[] = []): void {
    checkGroups(groups, this.parameters);
    this.gradients = new Map(
      this.parameterNames.map((name) => [
        name,
        checkFloats(`the gradient of "${name}"`, views.get(name), this.sizeOf(name)),
      ]),
    );
    this.groups = groups.map((group) => [...group]);
    this.flags = groups.map(() => new Float32Array(new ArrayBuffer(4)));
  }

  nextGates(): Gate[] {
    return this.flags.map((flag) => ({ flag, value: this.gateValue() }));
  }

  exportOnnx(path: string): Promise<void> {
    return this.inTurn(() => {
      const weights = [...this.weights()].map(
        ([name, { data, dims }]) => [name, floatTensor(data as Float32Array, dims)] as const,
      );
      return writeModel(path, inferenceGraph({ ...this.graph, weights: new Map(weights) }));
    });
  }

  async dispose(): Promise<void> {
    this.disposed = true;
    await this.queue;
    const { evaluation } = this;
    this.evaluation = undefined;
    await Promise.all([this.steps.shrink(0), evaluation?.release()]);
  }

  private gateValue(): number {
    return (this.calls % GATE_VALUES) + 1;
  }

  private sizeOf(name: string): number {
    return product(this.shapes.get(name) as Dims);
  }

  private checked(batch: Batch): Batch {
    return checkBatch(batch, this.graph.inputs[0].dims?.map(fixedSize));
  }

  /** Read afresh on each call, so that a caller may also replace an entry of `parameters` or `buffers`. */
  private weights(): Map<string, Value> {
    return new Map(
      [...this.shapes].map(([name, dims]) => {
        const data = checkFloats(`"${name}"`, this.parameters.get(name) ?? this.buffers.get(name), product(dims));
        return [name, { data, dims }];
      }),
    );
  }

  /** Calls share sessions and arrays, so they run one after another. */
  private async inTurn<T>(work: () => Promise<T>): Promise<T> {
    if (this.disposed) throw new SealringError('ERR_CLOSED', `the model ${this.name} has been disposed of`);
    const result = this.queue.then(work);
    this.queue = result.catch(() => undefined);
    return result;
  }
}
