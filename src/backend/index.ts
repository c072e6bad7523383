/** The backend's public API. The optimizer, the trainer and the kernels use nothing else of it. */

export { type ErrorCode, SealringError } from '../common/errors.js';
export type * from './api.js';
export { type BuildInfo, buildInfo } from './build-info.js';
export { keepPlace } from './calls/place.js';
export { roundToInt8 } from './calls/round-to-int8.js';
export { updateWeights, type WeightUpdate } from './calls/update-weights.js';
export { type CipherTrial, measureCipher } from './core/ciphers.js';
export { routines } from './engine/routines.js';
export { init } from './init.js';
export { plaintextMpi } from './plaintext-mpi.js';
export { readKeyFile } from './security/key-file.js';
