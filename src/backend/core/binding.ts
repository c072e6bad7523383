/** The one file that loads native code: the addon of native/binding/, with a core of its own in it. */

import { createRequire } from 'node:module';
import { SealringError } from '../../common/errors.js';
import { locatePart } from '../../setup/addon-path.js';
import { explainLoadFailure } from '../../setup/load-failure.js';
import type { TypedArray } from '../api.js';
import { connect, errorOf, type Send } from './commands.js';
import { Core, type DirectAccess } from './core.js';
import type { DirectCalls, RoutineHandle } from './engine.js';

/** In the order of native/api/sealring.h. */
export const ROUTINES = [
  'copy',
  'roundToInt8',
  'orthonormalize',
  'addAndMultiply',
  'multiplyTransposed',
  'expand',
  'subtract',
] as const;

interface Binding {
  open(makeError: typeof errorOf): void;
  command: Send;
  openEngine(handle: number, onFinished: () => void): DirectCalls;
  /** The handler gets the descriptor of each caller that begins to speak TLS. Keep the result, which takes it away. */
  handleTls(listener: number, handler: (descriptor: number) => void): () => void;
  makeRoutine(kind: number, arrays: readonly unknown[], rank: unknown): RoutineHandle;
  runRoutine(routine: RoutineHandle): void;
  roundToInt8(values: Float32Array, remainder?: Float32Array): void;
  updateWeights(arrays: readonly Float32Array[], settings: Float64Array): void;
  runPlaintext(
    plugin: number,
    world: number,
    call: number,
    input: TypedArray,
    output: TypedArray,
    type: number,
    op: number,
    peer: number,
    inputCounts?: Int32Array,
    outputCounts?: Int32Array,
  ): void;
}

let binding: Binding | undefined;
let core: Core | undefined;

function requireAddon(): Binding {
  const path = locatePart('core');
  try {
    return createRequire(import.meta.url)(path);
  } catch (cause) {
    throw new SealringError('ERR_CONFIG', explainLoadFailure(path, cause as Error), { cause });
  }
}

/** Builds the addon first, if need be. */
export function loadBinding(): Binding {
  if (binding) return binding;
  const loaded = requireAddon();
  loaded.open(errorOf);
  binding = loaded;
  return loaded;
}

const access: DirectAccess = ({ handle }, onFinished) => loadBinding().openEngine(handle, onFinished);

/** The core in this process. */
export function localCore(): Core {
  core ??= new Core(connect(loadBinding().command), access);
  return core;
}
