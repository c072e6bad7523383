import { buildInfo } from '../backend/index.js';
import { findUsableMpi } from '../launch/mpi/find.js';
import { findOnnxRuntime } from '../setup/onnx-runtime.js';

function hasTensorFlow(): boolean {
  try {
    return Boolean(import.meta.resolve('@tensorflow/tfjs'));
  } catch {
    return false;
  }
}

/** What this installation can do, in the manner of `horovodrun --check-build`. */
export function describeBuild(): string {
  const { mpi, ucx, cipherLibraries, vectorInstructions } = buildInfo();
  const mpirun = mpi === 'none' ? undefined : findUsableMpi(process.env)?.mpirun;
  const box = (present: unknown, name: string): string => `    [${present ? 'X' : ' '}] ${name}`;
  return [
    'Frameworks:',
    box(findOnnxRuntime(), 'ONNX Runtime'),
    box(hasTensorFlow(), 'TensorFlow.js'),
    'Launchers:',
    box(true, 'direct (--gloo)'),
    box(mpirun, 'mpirun (--mpi)'),
    'Rails:',
    box(true, 'TCP'),
    box(mpi !== 'none', mpi === 'none' ? 'MPI' : `${mpi}${mpirun ? `, launched by ${mpirun}` : ''}`),
    box(ucx, `UCX ${ucx ?? ''}`.trim()),
    'AES-GCM:',
    box(cipherLibraries.includes('ipsec-mb'), 'ipsec-mb'),
    box(true, 'OpenSSL'),
    `Reductions: ${vectorInstructions}`,
  ].join('\n');
}
