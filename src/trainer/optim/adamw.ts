import { updateWeights } from '../../backend/index.js';
import { checkRange, ParameterOptimizer } from './base.js';

export interface AdamWOptions {
  learningRate: number;
  /** The defaults are 0.9, 0.999 and 1e-8. */
  beta1?: number;
  beta2?: number;
  epsilon?: number;
  /** Each step shrinks a weight by this times the learning rate. The default is 0.01. */
  weightDecay?: number;
}

/** Adam with decoupled weight decay, with the update rule of PyTorch's `optim.AdamW`. */
export class AdamW extends ParameterOptimizer {
  private readonly beta1: number;
  private readonly beta2: number;
  private readonly epsilon: number;
  private readonly weightDecay: number;

  constructor(parameters: ReadonlyMap<string, Float32Array>, options: AdamWOptions) {
    super(parameters, options.learningRate);
    this.beta1 = checkRange('beta1', options.beta1 ?? 0.9, 1);
    this.beta2 = checkRange('beta2', options.beta2 ?? 0.999, 1);
    this.epsilon = checkRange('epsilon', options.epsilon ?? 1e-8);
    this.weightDecay = checkRange('weightDecay', options.weightDecay ?? 0.01);
    this.addSlot('mean');
    this.addSlot('variance');
    this.addSlot('steps', () => new Int32Array(1));
  }

  protected update(name: string, weights: Float32Array, gradient: Float32Array): void {
    const { learningRate, beta1, beta2 } = this;
    const means = this.slot('mean', name);
    const variances = this.slot('variance', name);
    const steps = ++this.slot<Int32Array>('steps', name)[0];
    // Both bias corrections are folded into two constants, to keep them out of the loop.
    const spreadBias = Math.sqrt(1 - beta2 ** steps);
    const rate = (learningRate * spreadBias) / (1 - beta1 ** steps);
    const epsilon = this.epsilon * spreadBias;
    const kept = 1 - learningRate * this.weightDecay;
    updateWeights(weights, gradient, { rule: 'adamw', means, variances, beta1, beta2, rate, epsilon, kept });
  }
}
