import { spawnSync } from 'node:child_process';
import { describe, expect, it } from 'vitest';
import type { WorldInfo } from '../../src/index.js';
import { runChecks } from './support.js';

const VECTORS = ['portable', 'avx2', 'avx512'];
const hasMpich = spawnSync('mpicc.mpich', ['-show']).status === 0;

describe('collective × type × op on two hosts', () => {
  const sweep = async (mpi: 'openmpi' | 'mpich', layout: string, vectors: string) => {
    const { reports } = await runChecks<{ info: WorldInfo }>('type-sweep.js', 600, {
      layout,
      mpi,
      env: { SEALRING_VECTORS: vectors },
    });
    expect(reports[0].info.hosts).toHaveLength(2);
    return reports[0].info;
  };

  it.for([
    ['2+1', 'portable'],
    ['2x1', 'avx2'],
    ['2x2', 'avx512'],
  ])('under Open MPI on %s with %s', async ([layout, vectors], { skip }) => {
    const { mpi, vectorInstructions } = await sweep('openmpi', layout, vectors);
    expect(mpi).toMatch(/Open MPI/);
    skip(VECTORS.indexOf(vectorInstructions) < VECTORS.indexOf(vectors), `this processor lacks ${vectors}`);
    expect(vectorInstructions).toBe(vectors);
  });

  it.skipIf(!hasMpich)('under MPICH', async () => expect((await sweep('mpich', '2+1', 'avx512')).mpi).toMatch(/MPICH/));
});
