/** Checks labels against a model's output, and scores an output against them. */
import { product } from '../arrays.js';
import type { Dims } from '../onnx/graph.js';
import type { GivenLabels, Loss, Score } from './api.js';

/** PyTorch's `ignore_index`. */
export const SKIPPED_LABEL = -100;

/** The axes that may hold the classes, the likelier first. */
export type ClassAxes = readonly (1 | -1)[];

/** The first of `axes` that leaves one label for each place of the output, counted from the front. */
export function classAxisFor(axes: ClassAxes, output: Dims, labels: number): number {
  const shape = `[${output.join(', ')}]`;
  if (output.length < 2) throw new RangeError(`cross-entropy needs an output of [batch, classes], not ${shape}`);
  const needed = (axis: number): number => product(output.with(axis, 1));
  const axis = axes.find((each) => needed(each) === labels && (each === axes[0] || output.at(each) !== 1));
  if (axis !== undefined) return axis < 0 ? output.length - 1 : axis;
  throw new RangeError(`cross-entropy on an output of ${shape} needs ${needed(axes[0])} labels, not ${labels}`);
}

export function checkLabelType(labels: GivenLabels, loss: Loss): void {
  if (labels instanceof Int32Array || labels instanceof BigInt64Array) return;
  if (loss === 'cross-entropy') throw new TypeError(`labels for ${loss} must be an Int32Array or a BigInt64Array`);
  if (!(labels instanceof Float32Array)) throw new TypeError(`labels for ${loss} must be a Float32Array`);
}

export function checkNoLabels({ length }: GivenLabels): void {
  if (length > 0) throw new RangeError(`a batch of no examples takes no labels, not ${length}`);
}

/** The labels of `cross-entropy`, in a fresh array. */
export function classLabels(labels: GivenLabels, output: Dims, axis: number): Int32Array {
  const classes = output[axis];
  return Int32Array.from<number | bigint>(labels, (given, i) => {
    const label = Number(given);
    if (label === SKIPPED_LABEL || (label >= 0 && label < classes)) return label;
    const example = Math.floor((i * output[0]) / labels.length);
    throw new RangeError(
      `label ${label} of example ${example} is not among the model's ${classes} classes, nor the ${SKIPPED_LABEL} that skips one`,
    );
  });
}

/** The labels of `mse` and `bce`, in a fresh array. */
export function targets(labels: GivenLabels, loss: Loss, output: Dims): Float32Array {
  const count = product(output);
  if (labels.length !== count) {
    throw new RangeError(`${loss} on an output of [${output.join(', ')}] needs ${count} labels, not ${labels.length}`);
  }
  const values = labels instanceof BigInt64Array ? Float32Array.from(labels, Number) : new Float32Array(labels);
  const bad = loss === 'bce' ? values.findIndex((value) => !(value >= 0 && value <= 1)) : -1;
  if (bad >= 0) throw new RangeError(`labels for bce must lie from 0 to 1, but label ${bad} is ${values[bad]}`);
  return values;
}

function scoreClasses(logits: Float32Array, dims: Dims, axis: number, labels: Int32Array): Score {
  const score = { loss: 0, correct: 0, count: 0 };
  const classes = dims[axis];
  const stride = product(dims.slice(axis + 1));
  labels.forEach((label, place) => {
    if (label === SKIPPED_LABEL) return;
    const first = Math.floor(place / stride) * classes * stride + (place % stride);
    const logit = (index: number): number => logits[first + index * stride];
    let [best, total] = [0, 0];
    for (let i = 1; i < classes; i++) if (logit(i) > logit(best)) best = i;
    for (let i = 0; i < classes; i++) total += Math.exp(logit(i) - logit(best));
    score.loss += Math.log(total) + logit(best) - logit(label);
    score.correct += Number(best === label);
    score.count++;
  });
  return score;
}

export function scoreOutput(output: Float32Array, dims: Dims, labels: GivenLabels, loss: Loss, axes: ClassAxes): Score {
  if (loss === 'cross-entropy') {
    const axis = classAxisFor(axes, dims, labels.length);
    return scoreClasses(output, dims, axis, classLabels(labels, dims, axis));
  }
  const score = { loss: 0, correct: 0, count: output.length };
  targets(labels, loss, dims).forEach((target, i) => {
    const value = output[i];
    if (loss === 'mse') score.loss += (value - target) ** 2;
    else {
      score.loss += Math.max(value, 0) - value * target + Math.log1p(Math.exp(-Math.abs(value)));
      score.correct += Number(value > 0 === target > 0.5);
    }
  });
  return score;
}
