export * from './backend/index.js';
export { plaintextMpi } from './bench/baseline/plaintext-mpi.js';
export * from './elastic/index.js';
export * from './optimizer/index.js';
