// Exchanges the longest set-up message there may be, and then tries one that is a byte longer.
import { localCore } from '../../dist/backend/core/binding.js';
import { loadMpi } from '../../dist/backend/transport/mpi/plugin.js';
import { report } from './report.js';

const mpi = loadMpi(localCore()).makeWorld('');
const lengths = mpi.exchange(new Uint8Array(2 ** 20), 30).map(({ length }) => length);
try {
  mpi.exchange(new Uint8Array(2 ** 20 + 1), 30);
} catch (error) {
  report({ lengths, error });
}
loadMpi(localCore()).finalize();
