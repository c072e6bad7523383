// Unchanged MPI programs under Open MPI. The slow tier has more of these, and MPICH.
import { describe } from 'vitest';
import { canEmulate } from '../support/cluster.js';
import { UNEVEN } from './jobs.js';
import {
  itEndsTheJob,
  itFailsWithoutTheLibrary,
  itHidesEverySealedCall,
  itKeepsMpiRules,
  itMatchesPlaintext,
  itSealsFortran,
  useJobs,
} from './suite.js';

describe.skipIf(!canEmulate)('the preload library under Open MPI', () => {
  const jobs = useJobs('openmpi');
  itMatchesPlaintext(jobs, UNEVEN, 1, 600);
  itHidesEverySealedCall(jobs, [[]]);
  itSealsFortran(jobs);
  itKeepsMpiRules(jobs);
  itEndsTheJob(jobs, ['window']);
  itFailsWithoutTheLibrary(jobs, 'all ranks');
});
