import { updateWeights } from '../../backend/index.js';
import { checkRange, ParameterOptimizer } from './base.js';

export interface SgdOptions {
  learningRate: number;
  momentum?: number;
  nesterov?: boolean;
  /** Adds this multiple of a weight to its gradient. */
  weightDecay?: number;
}

/** Stochastic gradient descent with the update rule of PyTorch's `optim.SGD`. */
export class SGD extends ParameterOptimizer {
  private readonly momentum: number;
  private readonly nesterov: boolean;
  private readonly weightDecay: number;

  constructor(parameters: ReadonlyMap<string, Float32Array>, options: SgdOptions) {
    super(parameters, options.learningRate);
    this.momentum = checkRange('momentum', options.momentum ?? 0, 1);
    this.weightDecay = checkRange('weightDecay', options.weightDecay ?? 0);
    this.nesterov = options.nesterov ?? false;
    if (this.nesterov && this.momentum === 0) throw new RangeError('nesterov needs a momentum above 0');
    if (this.momentum > 0) this.addSlot('momentum');
  }

  protected update(name: string, weights: Float32Array, gradient: Float32Array): void {
    const { learningRate: rate, momentum, weightDecay: decay } = this;
    if (momentum === 0) updateWeights(weights, gradient, { rule: 'descent', rate, decay });
    else {
      const [ofGradient, ofVelocity] = this.nesterov ? [rate, rate * momentum] : [0, rate];
      const velocities = this.slot('momentum', name);
      updateWeights(weights, gradient, { rule: 'momentum', velocities, momentum, decay, ofGradient, ofVelocity });
    }
  }
}
