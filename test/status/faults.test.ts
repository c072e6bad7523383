import { it } from 'vitest';
import { canEmulate } from '../support/cluster.js';
import { tellFaultsApart } from './faults.js';

it.skipIf(!canEmulate)(
  'tells a healthy job, a slow rank, a slow link, a hung rank and a frozen one apart, in a ring',
  () => tellFaultsApart('ring', 1, 'direct'),
  180_000,
);
