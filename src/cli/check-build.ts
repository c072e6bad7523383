import { buildInfo } from '../backend/index.js';
import { findMpi } from '../launch/index.js';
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
  const box = (present: unknown, name: string): string => `    [${present ? 'X' : ' '}] ${name}`;
  return [
    'Frameworks:',
    box(findOnnxRuntime(), 'ONNX Runtime'),
    box(hasTensorFlow(), 'TensorFlow.js'),
    'Rails:',
    box(true, `${mpi}, launched by ${findMpi().mpirun}`),
    box(ucx, `UCX ${ucx ?? ''}`.trim()),
    'AES-GCM:',
    box(cipherLibraries.includes('ipsec-mb'), 'ipsec-mb'),
    box(true, 'OpenSSL'),
    `Reductions: ${vectorInstructions}`,
  ].join('\n');
}
