/** A model made of an ONNX graph. */
import { type Gate, SealringError } from '../../backend/index.js';
import { product } from '../arrays.js';
import { type Dims, floatsOf, floatTensor, type Graph, type StateDict, type Tensor } from '../onnx/graph.js';
import { inferenceGraph } from '../onnx/inference.js';
import type { Value } from '../onnx/runtime.js';
import { writeModel } from '../onnx/write.js';
import type {
  BackwardOptions,
  BackwardResult,
  Batch,
  GivenLabels,
  InputInfo,
  Inputs,
  Loss,
  Model,
  Score,
} from './api.js';
import { checkBackwardKeys, checkFloats, checkGroups, checkInteger, type Settings } from './checks.js';
import { Evaluator } from './evaluator.js';
import { guessClassAxis, logitsGraph, mayFitBothAxes } from './head.js';
import { checkInputs, describeInputs, fixedSize, standInForEmpty } from './inputs.js';
import { type ClassAxes, checkLabelType, checkNoLabels, classAxisFor, scoreOutput } from './labels.js';
import { assignRoles } from './roles.js';
import { ShapeCache } from './shape-cache.js';
import { TrainingStep } from './step.js';

/** Gate values count from 1 and stay exact as float32. */
const GATE_VALUES = 2 ** 24;
/** A full batch and a short last one. */
const CACHED_SHAPES = 2;

export class GraphModel implements Model {
  readonly loss: Loss;
  readonly parameters: Map<string, Float32Array>;
  readonly buffers: Map<string, Float32Array>;
  readonly shapes: ReadonlyMap<string, Dims>;
  readonly inputShape: readonly (number | undefined)[];
  readonly inputs: readonly InputInfo[];
  readonly outputShape: readonly (number | undefined)[];
  readonly classAxis: 1 | -1;
  readonly classes: number | undefined;
  /** Undefined for a built-in model, whose tensors are exactly those of PyTorch's. */
  readonly stateDict: StateDict | undefined;

  private readonly graph: Graph;
  /** The graph whose output the loss takes. */
  private readonly logits: Graph;
  private readonly classAxes: ClassAxes;
  private readonly parameterNames: readonly string[];
  private readonly steps = new ShapeCache<TrainingStep>(CACHED_SHAPES);
  private readonly evaluations = new Map<Graph, Evaluator>();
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
    readonly notes: string[] = [],
  ) {
    const { graph, parameters, buffers } = assignRoles(source, options.freeze);
    const arrays = (names: string[]) => new Map(names.map((key) => [key, floatsOf(graph.weights.get(key) as Tensor)]));
    this.graph = graph;
    this.stateDict = source.stateDict;
    this.loss = options.loss;
    this.parameterNames = parameters;
    this.parameters = arrays(parameters);
    this.buffers = arrays(buffers);
    this.shapes = new Map([...graph.weights].map(([key, tensor]) => [key, tensor.dims]));
    this.inputs = describeInputs(graph);
    this.inputShape = this.inputs[0].shape;
    this.logits = logitsGraph(graph, options.loss, notes);
    const { dims } = graph.outputs[0];
    this.outputShape = dims?.slice(1).map(fixedSize) ?? [];
    this.classAxis = options.classAxis ?? guessClassAxis(graph);
    this.classes = dims && dims.length > 1 ? fixedSize(dims.at(this.classAxis)) : undefined;
    // A guess gives way to labels that fit only the other axis.
    this.classAxes = options.classAxis ? [options.classAxis] : [this.classAxis, this.classAxis === 1 ? -1 : 1];
    if (!options.classAxis && options.loss === 'cross-entropy' && mayFitBothAxes(this.outputShape)) {
      const [place, other] = this.classAxis === 1 ? ['second', -1] : ['last', 1];
      notes.push(`the output's ${place} axis is taken to hold the classes; if it does not, set classAxis to ${other}`);
    }
  }

  async backward(inputs: Inputs, labels: GivenLabels, options: BackwardOptions = {}): Promise<BackwardResult> {
    const { groups, flags, loss, calls } = this;
    const gateValue = this.gateValue();
    this.calls++;
    this.gradients ??= new Map(this.parameterNames.map((name) => [name, new Float32Array(this.sizeOf(name))]));
    const { gradients } = this;
    try {
      return await this.inTurn(async () => {
        checkBackwardKeys(options);
        const { step = calls, rank = 0, weight = 1, syncBatchNorm: ranks } = options;
        const randomKey = [this.options.seed, checkInteger('step', step, 0), checkInteger('rank', rank, 0)];
        if (!Number.isFinite(weight)) throw new RangeError(`weight must be a finite number, not ${String(weight)}`);
        if (ranks !== undefined && typeof ranks?.allreduce !== 'function') {
          throw new TypeError('syncBatchNorm must be a communicator, such as the world');
        }
        const standIn = standInForEmpty(this.graph, inputs);
        const given = checkInputs(this.graph, standIn ?? inputs);
        checkLabelType(labels, loss);
        const inputDims = [...given.values()].map(({ dims }) => dims);
        const synchronised = ranks !== undefined && ranks.size > 1;
        if (standIn) {
          checkNoLabels(labels);
          for (const gradient of gradients.values()) gradient.fill(0);
          if (!synchronised) return { loss: 0, gradients: new Map(gradients) };
        }
        const classAxis = (output: Dims): number =>
          loss === 'cross-entropy' && !standIn ? classAxisFor(this.classAxes, output, labels.length) : 1;
        const objective = { loss, groups, parameters: this.parameterNames, synchronised, classAxis };
        const compiled = await this.steps.get(JSON.stringify([inputDims, labels.length, groups, synchronised]), () =>
          TrainingStep.compile(this.logits, inputDims, objective, this.options),
        );
        const values = new Map([...given, ...this.weights()]);
        const arrays = { values, labels, gradients, weight, flags, gateValue, randomKey, ranks };
        if (standIn) await compiled.accompany(arrays);
        return { loss: standIn ? 0 : await compiled.run(arrays), gradients: new Map(gradients) };
      });
    } finally {
      // Opens every gate, so that no call is left waiting even if the runtime failed.
      for (const flag of flags) flag[0] = gateValue;
    }
  }

  predict(inputs: Inputs): Promise<Batch> {
    return this.inTurn(() => this.evaluate(this.graph, inputs));
  }

  score(inputs: Inputs, labels: GivenLabels): Promise<Score> {
    return this.inTurn(async () => {
      checkLabelType(labels, this.loss);
      const { data, dims } = await this.evaluate(this.logits, inputs);
      if (dims[0] === 0 && labels.length === 0) return { loss: 0, correct: 0, count: 0 };
      return scoreOutput(data, dims, labels, this.loss, this.classAxes);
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

  exportOnnx(path: string, metadata?: Readonly<Record<string, string>>): Promise<void> {
    return this.inTurn(() => {
      const weights = [...this.weights()].map(
        ([name, { data, dims }]) => [name, floatTensor(data as Float32Array, dims)] as const,
      );
      return writeModel(path, inferenceGraph({ ...this.graph, weights: new Map(weights), metadata }));
    });
  }

  async dispose(): Promise<void> {
    this.disposed = true;
    await this.queue;
    const evaluators = [...this.evaluations.values()];
    this.evaluations.clear();
    await Promise.all([this.steps.shrink(0), ...evaluators.map((evaluator) => evaluator.release())]);
  }

  private evaluate(graph: Graph, inputs: Inputs): Promise<Batch> {
    const evaluator = this.evaluations.get(graph) ?? new Evaluator(graph, this.options.threads);
    this.evaluations.set(graph, evaluator);
    return evaluator.run(inputs, this.weights());
  }

  private gateValue(): number {
    return (this.calls % GATE_VALUES) + 1;
  }

  private sizeOf(name: string): number {
    return product(this.shapes.get(name) as Dims);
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
