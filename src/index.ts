export * from './backend/index.js';
export * from './elastic/index.js';
export * from './optimizer/index.js';
