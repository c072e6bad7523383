export * from './models/checks.js';
