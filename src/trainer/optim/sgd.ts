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
    if (momentum === 0) descend(weights, gradient, rate, decay);
    else {
      const [ofGradient, ofVelocity] = this.nesterov ? [rate, rate * momentum] : [0, rate];
      accelerate(weights, gradient, this.slot('momentum', name), momentum, decay, ofGradient, ofVelocity);
    }
  }
}

function descend(weights: Float32Array, gradient: Float32Array, rate: number, decay: number): void {
  for (let i = 0; i < weights.length; i++) weights[i] -= rate * (gradient[i] + decay * weights[i]);
}

function accelerate(
  weights: Float32Array,
  gradient: Float32Array,
  velocities: Float32Array,
  momentum: number,
  decay: number,
  ofGradient: number,
  ofVelocity: number,
): void {
  for (let i = 0; i < weights.length; i++) {
    const weight = weights[i];
    const slope = gradient[i] + decay * weight;
    const velocity = momentum * velocities[i] + slope;
    velocities[i] = velocity;
    weights[i] = weight - ofGradient * slope - ofVelocity * velocity;
  }
}
