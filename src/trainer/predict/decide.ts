/** Turns a model's output for one example into what a user asks of it. */
import { range } from '../onnx/graph.js';
import type { Preparation } from '../task/preparation.js';

export type Answer =
  /** One class for the example. */
  | { class: string; probability: number }
  /** A class for each token or pixel, or all the classes that apply at once. */
  | { classes: string[]; probabilities: number[] }
  /** A regression. */
  | { values: number[] };

export type Meaning = Pick<Preparation, 'loss' | 'labels' | 'classes' | 'classAxis' | 'columns'>;

const sigmoid = (logit: number): number => 1 / (1 + Math.exp(-logit));
/** A float32 has seven digits. More would be noise. */
const rounded = (value: number): number => Number(value.toPrecision(7));

/** The likeliest class at one place, with its probability. Under `bce`, a lone output is that of the second of two. */
function choose(logits: readonly number[], loss: Meaning['loss']): [index: number, probability: number] {
  if (loss === 'bce' && logits.length === 1) return [Number(logits[0] > 0), sigmoid(Math.abs(logits[0]))];
  const best = logits.reduce((most, logit, i) => (logit > logits[most] ? i : most), 0);
  if (loss === 'bce') return [best, sigmoid(logits[best])];
  // Under `mse` the outputs were trained towards 0 and 1 themselves.
  if (loss === 'mse') return [best, Math.min(1, Math.max(0, logits[best]))];
  return [best, 1 / logits.reduce((sum, logit) => sum + Math.exp(logit - logits[best]), 0)];
}

/** `output` is before any last softmax or sigmoid, and has the shape `dims`. */
export function decide(output: Float32Array, dims: readonly number[], meaning: Meaning): Answer {
  const { loss, labels, classes, classAxis, columns } = meaning;
  if (labels === 'values' && loss === 'mse') return { values: Array.from(output, rounded) };
  if (labels === 'values' && output.length > 1) {
    const applying = range(output.length).filter((i) => output[i] > 0);
    return {
      classes: applying.map((i) => columns?.labels[i] ?? String(i)),
      probabilities: applying.map((i) => rounded(sigmoid(output[i]))),
    };
  }
  // Where `bce` had a class for each pixel, and so no names, each output is a yes or a no of its own.
  const count = loss === 'bce' && !classes ? 1 : (dims.at(classAxis === 1 ? 0 : -1) ?? 1);
  const places = output.length / count;
  const chosen = range(places).map((place) =>
    choose(
      range(count).map((i) => output[classAxis === 1 ? i * places + place : place * count + i]),
      loss,
    ),
  );
  const names = chosen.map(([index]) => classes?.[index] ?? String(index));
  const probabilities = chosen.map(([, probability]) => rounded(probability));
  return places === 1 ? { class: names[0], probability: probabilities[0] } : { classes: names, probabilities };
}
