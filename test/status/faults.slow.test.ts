import { it } from 'vitest';
import { canEmulate } from '../support/cluster.js';
import { tellFaultsApart } from './faults.js';

it.skipIf(!canEmulate)(
  'tells the faults apart under a multi-leader algorithm',
  () => tellFaultsApart('ml-rs', 2, 'auto'),
  180_000,
);
