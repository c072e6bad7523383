/** What the constructor of `DistributedOptimizer` checks, and makes sure that all ranks have alike. */

import type { Communicator } from '../backend/index.js';
import { agreeSync, checkOnAllRanks } from './agreement.js';
import { typeOf } from './checks.js';
import { type ByName, entriesOf, type FloatArray, isFloatArray } from './named-arrays.js';
import type { Optimizer } from './optimizer-state.js';
import { checkGradientOptions, type DistributedOptimizerOptions, optionFacts } from './options.js';

type Shapes = Map<string, readonly number[]>;

interface Setup<T extends FloatArray> {
  options: DistributedOptimizerOptions<T> & { bucketBytes: number };
  /** In rank 0's order. */
  parameters: Map<string, T>;
  /** Empty unless the compression needs them. */
  shapes: Shapes;
}

/** A collective. A bad argument on any rank, or a difference between ranks, throws on all. */
export function agreeOnSetup<T extends FloatArray>(
  world: Communicator,
  optimizer: Optimizer<T>,
  given: DistributedOptimizerOptions<T>,
): Setup<T> {
  const { parameters, shapes } = checkOnAllRanks(world, () => {
    if (typeof optimizer?.step !== 'function') throw new TypeError('the optimizer must have a step(gradients) method');
    checkGradientOptions(given);
    const parameters = checkParameters(given.parameters ?? optimizer.parameters);
    const shapes: Shapes = given.compression === 'powersgd' ? checkShapes(given.shapes, parameters) : new Map();
    return { parameters, shapes };
  });
  const options = { ...given, bucketBytes: given.bucketBytes ?? world.info.fusionThreshold };
  const entries = new Map([...parameters].map((entry) => [`parameter "${entry[0]}"`, entry]));
  const facts = new Map(optionFacts(options));
  for (const [subject, [, array]] of entries) facts.set(subject, `${typeOf(array)}(${array.length})`);
  for (const [name, shape] of shapes) facts.set(`the shape of "${name}"`, `[${shape}]`);
  const ordered = [...agreeSync(world, facts).keys()].map((subject) => entries.get(subject));
  return { options, shapes, parameters: new Map(ordered.filter((entry) => entry !== undefined)) };
}

function checkParameters<T extends FloatArray>(parameters: ByName<T> | undefined): Map<string, T> {
  if (parameters === undefined) {
    throw new TypeError('DistributedOptimizer needs `parameters`, as an option or as a property of the optimizer');
  }
  const entries = entriesOf(parameters, 'parameters');
  if (entries.length === 0) throw new RangeError('there are no parameters to optimize');
  for (const [name, array] of entries) {
    if (isFloatArray(array)) continue;
    throw new TypeError(`parameter "${name}" must be a Float32Array or a Float64Array, got ${typeOf(array)}`);
  }
  return new Map(entries);
}

/** Ignores names that are not parameters, since a model's shapes include those of its frozen weights and statistics. */
function checkShapes(shapes: ByName<readonly number[]> | undefined, parameters: Map<string, FloatArray>): Shapes {
  const entries = entriesOf(shapes ?? {}, 'shapes').filter(([name]) => parameters.has(name));
  if (entries.length === 0) {
    throw new TypeError(
      "compression 'powersgd' needs `shapes`: the dimensions, by name, of the parameters that are matrices",
    );
  }
  for (const [name, shape] of entries) {
    if (!Array.isArray(shape) || !shape.every((side) => Number.isSafeInteger(side) && side >= 0)) {
      throw new TypeError(`the shape of "${name}" must be an array of whole numbers, got ${String(shape)}`);
    }
    const length = parameters.get(name)?.length;
    if (shape.reduce((product, side) => product * side, 1) === length) continue;
    throw new RangeError(`the shape of "${name}" is [${shape}], but it has ${length} elements`);
  }
  return new Map(entries);
}
