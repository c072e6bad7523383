// Reports what the launcher gave this rank. It needs no MPI library.
import { hostname } from 'node:os';
import { rank, report } from './report.js';

report({ rank, host: hostname(), args: process.argv.slice(2), pretendHosts: process.env.SEALRING_PRETEND_HOSTS });
