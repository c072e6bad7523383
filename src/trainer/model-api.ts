export * from './models/api.js';
