/**
 * `fit` looks only at the first callback of a list. If that is a plain object, it treats all as plain objects, which
 * breaks a class such as `earlyStopping`. If it is an instance, it treats all as instances. Our callbacks must work in
 * both cases.
 */

import * as tf from '@tensorflow/tfjs';

export type FitCallback = tf.Callback & tf.CustomCallbackArgs;

class OurCallback extends tf.Callback {}

let patched = false;

/** An instance whose hooks do not use `this`, so that they also work when `fit` takes it for a plain object. */
export function fitCallback(hooks: tf.CustomCallbackArgs): FitCallback {
  if (!patched) wrapPlainFollowers();
  patched = true;
  return Object.assign(new OurCallback(), hooks);
}

/**
 * Patches TensorFlow.js, which has no hook for this. The patch affects only lists that hold one of our callbacks and
 * that would throw without it.
 */
function wrapPlainFollowers(): void {
  const { setParams } = tf.CallbackList.prototype;
  tf.CallbackList.prototype.setParams = function (this: tf.CallbackList, params): void {
    if (this.callbacks.some((callback) => callback instanceof OurCallback)) {
      this.callbacks = this.callbacks.map((callback) =>
        typeof callback.setParams === 'function' ? callback : new tf.CustomCallback(callback as tf.CustomCallbackArgs),
      );
    }
    setParams.call(this, params);
  };
}
