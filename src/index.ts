export type * from './backend/api.js';
export { type ErrorCode, SealringError } from './backend/errors.js';
export { init } from './backend/init.js';
export { type BuildInfo, buildInfo, type CipherTrial, measureCipher } from './backend/native/build-info.js';
export * from './backend/optimizer/index.js';
export { plaintextMpi } from './backend/plaintext-mpi.js';
export { readKeyFile } from './backend/security/key-file.js';
