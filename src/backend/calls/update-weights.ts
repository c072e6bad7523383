import { loadBinding } from '../core/binding.js';

/** An optimizer's step for one parameter. Its state arrays are as long as the weights, and are updated too. */
export type WeightUpdate =
  | { rule: 'descent'; rate: number; decay: number }
  /** The weights move by `ofGradient` times the gradient and `ofVelocity` times the new velocity. */
  | {
      rule: 'momentum';
      velocities: Float32Array;
      momentum: number;
      decay: number;
      ofGradient: number;
      ofVelocity: number;
    }
  /** `rate` and `epsilon` include the corrections for bias. `kept` is what weight decay leaves of a weight. */
  | {
      rule: 'adamw';
      means: Float32Array;
      variances: Float32Array;
      beta1: number;
      beta2: number;
      rate: number;
      epsilon: number;
      kept: number;
    };

function stateAndSettings(update: WeightUpdate): [Float32Array[], number[]] {
  switch (update.rule) {
    case 'descent':
      return [[], [update.rate, update.decay]];
    case 'momentum':
      return [[update.velocities], [update.momentum, update.decay, update.ofGradient, update.ofVelocity]];
    case 'adamw':
      return [
        [update.means, update.variances],
        [update.beta1, update.beta2, update.rate, update.epsilon, update.kept],
      ];
    default:
      throw new RangeError('rule must be one of descent, momentum, adamw');
  }
}

/** The arithmetic of `SGD` and `AdamW`, vectorised. It gives the same bits on every processor. */
export function updateWeights(weights: Float32Array, gradient: Float32Array, update: WeightUpdate): void {
  const [state, settings] = stateAndSettings(update);
  loadBinding().updateWeights([weights, gradient, ...state], Float64Array.from(settings));
}
