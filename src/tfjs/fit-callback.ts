/**
 * `fit` looks only at the first callback of a list. If that is a plain object, it takes all for plain objects, which
 * breaks a class such as `earlyStopping`; if it is an instance, it takes all for instances. Ours must go with both.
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

/** TensorFlow.js has no hook for this. The change touches only lists that hold one of ours, and would throw without it. */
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
