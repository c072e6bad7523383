/**
 * All that the report takes from its libraries. They are development dependencies: when the package is built,
 * scripts/bundle-charts.js replaces this module with one that contains them, so that users need not install them.
 */

export { barX, dot, line, plot, ruleY } from '@observablehq/plot';
export { parseHTML } from 'linkedom';
