export type * from './backend/api.js';
export { type ErrorCode, SealringError } from './backend/errors.js';
export * from './backend/optimizer/index.js';
