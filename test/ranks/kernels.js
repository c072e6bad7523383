import { init, plaintextMpi } from 'sealring';
import { Matvec } from '../../dist/kernels/matvec.js';
import { objectFromNumbers } from '../../dist/kernels/miniamr/objects.js';
import { runMiniAmr } from '../../dist/kernels/miniamr/run.js';
import { report } from './report.js';

const world = await init();
const object = (text) => objectFromNumbers(text.split(' ').map(Number));
const common = { cells: [4, 4, 4], variables: 4, stages: 4, timesteps: 20 };
const oneSphere = { ...common, levels: 3, objects: [object('2 0 0.3 0.3 0.3 0.01 0.01 0.01 0.25 0.25 0.25 0 0 0')] };
const twoSpheres = {
  ...common,
  levels: 4,
  objects: [
    object('2 0 -1.10 -1.10 -1.10 0.030 0.030 0.030 1.5 1.5 1.5 0 0 0'),
    object('2 0 0.5 0.5 1.76 0 0 -0.025 0.75 0.75 0.75 0 0 0'),
  ],
};

const plainProduct = async (a, x, y) => async () =>
  y.set(y.map((_, row) => x.reduce((sum, value, column) => sum + value * a[row * x.length + column], 0)));

async function wrongInMatvec(backend, rows, cols) {
  const kernel = await Matvec.create(backend, rows, cols, plainProduct);
  return (await kernel.run(backend, 3)).wrong;
}

let gathers = 0;
const gathersOnlyOnce = {
  rank: world.rank,
  size: world.size,
  barrierSync: () => world.barrierSync(),
  allreduceSync: (data, options) => world.allreduceSync(data, options),
  allgatherSync: (data, options) => gathers++ === 0 && world.allgatherSync(data, options),
};

report({
  oneSphere: runMiniAmr(world, oneSphere),
  twoSpheres: runMiniAmr(world, twoSpheres),
  variants: [
    runMiniAmr(plaintextMpi(world), { ...oneSphere, partitioner: 'sfc', balancing: 2 }),
    runMiniAmr(world, { ...oneSphere, variablesPerExchange: 3, balancing: 0, algorithm: 'ring', checksumEvery: 0 }),
  ],
  wide: runMiniAmr(world, { ...oneSphere, stencil: 27, stages: 1, roots: [2, 1, 1], cells: [4, 2, 6] }),
  matvec: [
    await wrongInMatvec(world, 7, 1001),
    await wrongInMatvec(world, 2, 1),
    await wrongInMatvec(plaintextMpi(world), 5, 50),
  ],
  staleMatvec: await wrongInMatvec(gathersOnlyOnce, 7, 1001),
});
