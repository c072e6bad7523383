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

describe.skipIf(!canEmulate)('the preload library under MPICH', () => {
  const jobs = useJobs('mpich');
  // MPICH spins while it waits, so the plain runs are slow where ranks outnumber cores.
  itMatchesPlaintext(jobs, UNEVEN, 2, 150);
  itMatchesPlaintext(jobs, 'n0,n1', 3, 300, '-DLARGE');
  itHidesEverySealedCall(jobs, [[], ['-DLARGE']]);
  itSealsFortran(jobs);
  itKeepsMpiRules(jobs);
  itEndsTheJob(jobs, ['collective_file']);
  itFailsWithoutTheLibrary(jobs, 'all ranks');
});
