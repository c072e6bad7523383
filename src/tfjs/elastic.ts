import type * as tf from '@tensorflow/tfjs';
import type { SavedSlowLinkState } from '../optimizer/index.js';
import { distributionOf } from './optimizer.js';
import {
  assign,
  loadOptimizer,
  type OptimizerSnapshot,
  saveOptimizer,
  type Variables,
  variablesOf,
} from './snapshots.js';

export interface SavedModel {
  weights: tf.TypedArray[];
  optimizer?: OptimizerSnapshot & { names: string[]; slowLinkState: SavedSlowLinkState };
}

export interface ElasticModel {
  saveState(): Promise<SavedModel>;
  loadState(saved: SavedModel): Promise<void>;
}

/**
 * A value for `ElasticState` that commits and restores a model's weights. With an optimizer, it also covers that one's
 * settings and momenta, and what compression and local steps remember.
 */
export function elasticModel(source: Variables, optimizer?: tf.Optimizer): ElasticModel {
  const variables = variablesOf(source);
  return {
    async saveState() {
      const weights = variables.map((variable) => variable.dataSync().slice());
      if (!optimizer) return { weights };
      const { names, slowLinkState } = distributionOf(optimizer);
      const snapshot = await saveOptimizer(optimizer);
      return { weights, optimizer: { ...snapshot, names: [...names], slowLinkState: slowLinkState.saveState() } };
    },

    async loadState(saved) {
      if (saved.weights.length !== variables.length) {
        throw new RangeError(
          `the saved model has ${saved.weights.length} weights, but this one has ${variables.length}`,
        );
      }
      for (const [index, variable] of variables.entries()) assign(variable, saved.weights[index]);
      if (!optimizer || !saved.optimizer) return;
      await loadOptimizer(optimizer, saved.optimizer);
      const distribution = distributionOf(optimizer);
      distribution.names = new Set(saved.optimizer.names);
      distribution.slowLinkState.loadState(saved.optimizer.slowLinkState);
    },
  };
}
